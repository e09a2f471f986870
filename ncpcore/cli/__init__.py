"""The `ncpcore` command. Exit status: 0 solved, 1 not solved, 2 bad input or lost output."""

import argparse
import importlib
import sys
import warnings
from collections.abc import Sequence

from ncpcore import __version__
from ncpcore.cli._output import checked_stdout

__all__ = ["main"]

# Their modules are imported late, so that a call from AMPL does not wait for them.
COMMANDS = "demo", "solve", "price", "implied", "bench"
BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ncpcore",
        description="Solve complementarity problems and price American options.",
        epilog="As a solver for AMPL, JuMP or Pyomo: ncpcore STUB -AMPL [name=value ...]",
    )
    parser.add_argument("-v", "--version", action="version", version=f"ncpcore {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"ncpcore.cli._{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *rest, **more: print(
            f"ncpcore: warning: {message}", file=sys.stderr
        )
        try:
            with checked_stdout():
                words = list(sys.argv[1:] if arguments is None else arguments)
                if "-AMPL" in words:
                    return importlib.import_module("ncpcore.cli._ampl").run(words)
                options = _parser().parse_args(words)
                return options.run(options)
        except KeyboardInterrupt:
            print("ncpcore: interrupted", file=sys.stderr)
            return INTERRUPTED
        except BrokenPipeError:
            return PIPE_CLOSED
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        except MemoryError:
            cause = "there is not enough memory for this input"
        except (ValueError, ImportError) as error:
            cause = str(error)
    print(f"ncpcore: error: {cause}", file=sys.stderr)
    return BAD_INPUT
