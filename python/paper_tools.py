"""What the five paper programs share."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import ncpcore as nc


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--output", type=Path, default=Path("output"), help="the folder for the figures")
    parser.add_argument("--quick", action="store_true", help="fewer runs behind the figures")
    return parser.parse_args()


def panels(rows: int, columns: int) -> list[Any]:
    return list(Figure((5 * columns, 3.6 * rows), layout="constrained").subplots(rows, columns).flat)


def save(axes: list[Any], folder: Path, name: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    axes[0].figure.savefig(folder / f"{name}.png", dpi=100)
    print(f"\nFigures: {folder / name}.png")


def met_its_rule(result: nc.Result) -> bool:
    """Whether a run with stop="paper" ended by the paper's own test of convergence."""
    return result.status in (nc.Status.SOLVED, nc.Status.STOPPED)


def count(result: nc.Result, field: str = "nit") -> str:
    return str(getattr(result, field)) if met_its_rule(result) else "fails"


def row(label: str, cells: Iterable[object], width: int = 18) -> None:
    print(f"{label:<26}" + "".join(f"{cell!s:>{width}}" for cell in cells))
