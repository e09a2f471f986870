"""What several commands need."""

import argparse
import io
import tempfile
from pathlib import Path
from typing import Any

from ncpcore import solvers
from ncpcore._support.extras import require
from ncpcore._support.writing import write_whole

SOLVERS = [
    name
    for name in solvers.__all__
    if name not in ("Chain", "Solver", "Stage", "Stall", "UnsupportedProblem")
]


def add_text_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--encoding", help="of text files that are neither UTF-8, UTF-16 nor Windows-1252")
    parser.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', where a file leaves it open"
    )


def check_writable(path: Path | None, *inputs: Path | None) -> None:
    """Before the work, so that none is lost."""
    if path is None:
        return
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise ValueError(f"{path}: {'this is a folder' if path.is_dir() else 'its folder does not exist'}")
    if path.is_file() and any(path.samefile(other) for other in inputs if other and other.exists()):
        raise ValueError(f"{path} is one of the inputs; choose another --output")
    if path.exists() and not path.is_file():  # a pipe or a device
        return
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise ValueError(f"{path}: its folder cannot be written to ({error.strerror})") from None


def new_figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def save_figure(figure: Any, path: Path) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:] or "png", dpi=110)
    write_whole(path, content.getvalue())
