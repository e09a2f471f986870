"""AMPL's solver protocol: `ncpcore STUB -AMPL [name=value ...]` reads STUB.nl and writes STUB.sol."""

import atexit
import gc
import os
from collections.abc import Sequence
from pathlib import Path

from ncpcore import __version__
from ncpcore._algebra import nl
from ncpcore._algebra import options as path_options
from ncpcore._algebra.model import CrossedBounds
from ncpcore._algebra.solving import OUT_OF_TIME, solve_system
from ncpcore._algebra.system import System
from ncpcore._support.deadline import OutOfTime, limited
from ncpcore._support.types import Array
from ncpcore._support.writing import write_whole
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


def _solve(file: nl.NlFile, options: path_options.Options) -> tuple[int, str, Array]:
    system = System(file.model())
    result = solve_system(system, options.of_solve)
    is_cumulative = result.status is Status.MAX_ITER and options.is_cumulative
    return (
        nl.CUMULATIVE_LIMIT if is_cumulative else nl.RESULT_CODES[result.status],
        f"{result.message} Residual {result.residual:.1e} after {result.nit} iterations.",
        file.completed(system.values(result.x)),
    )


def run(arguments: Sequence[str]) -> int:
    words = [word for word in arguments if word != "-AMPL"]
    if not words:
        raise ValueError("-AMPL needs the name of an .nl file")
    atexit.register(gc.freeze)  # the last collection would take an eighth of a small model's time
    stub = words[0].removesuffix(".nl")
    options = path_options.understood(_given_options(words[1:]))
    with limited(options.time_limit):
        with limited(None):  # no answer can be written without the file's sizes
            file = nl.NlFile(Path(stub + ".nl"))
        # The caller shows a cause only if it comes in a .sol file, after the exit status 0.
        try:
            code, message, values = _solve(file, options)
        except OutOfTime:
            code, message, values = nl.RESULT_CODES[Status.TIME_LIMIT], OUT_OF_TIME, file.start
        except ValueError as error:
            code = nl.CROSSED_BOUNDS if isinstance(error, CrossedBounds) else nl.REFUSED
            message, values = f"Not solved: {error}.", file.start
    message = f"ncpcore {__version__}: {message}"
    write_whole(stub + ".sol", file.answer(message, code, values))
    print(message)
    return 0
