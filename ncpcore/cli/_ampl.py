"""AMPL's solver protocol: `ncpcore STUB -AMPL [name=value ...]` reads STUB.nl and writes STUB.sol."""

import os
from collections.abc import Sequence
from pathlib import Path

from ncpcore import __version__
from ncpcore._algebra import options as path_options
from ncpcore._algebra.nl import NlFile
from ncpcore._algebra.solving import OUT_OF_TIME, solve_system
from ncpcore._algebra.system import System
from ncpcore._support.deadline import OutOfTime, limited
from ncpcore.io._writing import write_whole
from ncpcore.result import Status

# Later ones override earlier ones, and the arguments override them all.
VARIABLES = ("pathampl_options", "path_options", "ncpcore_options")


def _given_options(words: Sequence[str]) -> list[tuple[str, str]]:
    pairs = [pair for name in VARIABLES for pair in path_options.split(os.environ.get(name, ""))]
    # An argument is one option, even if its value has spaces.
    if all("=" in word[1:-1] for word in words):
        return pairs + [
            (name, value.strip('"')) for name, _, value in (word.partition("=") for word in words)
        ]
    return pairs + path_options.split(" ".join(words))


def run(arguments: Sequence[str]) -> int:
    words = [word for word in arguments if word != "-AMPL"]
    if not words:
        raise ValueError("-AMPL needs the name of an .nl file")
    stub = words[0].removesuffix(".nl")
    options = path_options.understood(_given_options(words[1:]))
    with limited(options.pop("time_limit", None)):
        with limited(None):  # no answer can be written without the file's sizes
            file = NlFile(Path(stub + ".nl"))
        try:
            system = System(file.model())
        except OutOfTime:
            status, message, values = Status.TIME_LIMIT, OUT_OF_TIME, file.start
        else:
            result = solve_system(system, options)
            status, values = result.status, file.completed(system.values(result.x))
            message = f"{result.message} Residual {result.residual:.1e} after {result.nit} iterations."
    message = f"ncpcore {__version__}: {message}"
    write_whole(stub + ".sol", file.answer(message, status, values))
    print(message)
    return 0
