"""Compare solvers on problems of the gallery or from files."""

import argparse
import sys
from pathlib import Path

import ncpcore as nc
from ncpcore.cli._shared import SOLVERS, check_writable, new_figure, save_figure

DEFAULT_SOLVERS = [
    "Auto",
    "SemismoothNewton",
    "RegularizedNewton",
    "SmoothingNewton",
    "DerivativeFreeDescent",
]
DEFAULT_PROBLEMS = ["josephy", "kojshin", "nash", "billups", "munson1", "colville", "mathiesen"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--solvers",
        nargs="+",
        choices=SOLVERS,
        default=DEFAULT_SOLVERS,
        metavar="NAME",
        help=", ".join(SOLVERS),
    )
    parser.add_argument(
        "--problems",
        nargs="+",
        default=DEFAULT_PROBLEMS,
        metavar="NAME",
        help="gallery names, as in obstacle or obstacle:300; collections; or .mat or .npz files",
    )
    parser.add_argument("--tol", type=float, default=1e-8, metavar="T")
    parser.add_argument(
        "--time-limit", type=float, default=1.0, metavar="SECONDS", help="for each run (default: 1)"
    )
    parser.add_argument("--output", "--csv", type=Path, metavar="FILE", help="write the table as CSV")
    parser.add_argument("--profile", type=Path, metavar="PICTURE", help="draw the performance profile")
    parser.add_argument("--metric", choices=["seconds", "nit", "nfev", "njev"], default="seconds")
    parser.add_argument("--repeats", type=int, default=1, metavar="N", help="time each run so often")
    parser.add_argument("--random-starts", type=int, default=0, metavar="N", help="more for each problem")
    parser.add_argument(
        "--resume", type=Path, metavar="FILE", help="keeps the finished rows, for a later run"
    )


def _problem(text: str) -> object:
    if text.endswith((".mat", ".npz")):
        return nc.io.read_problem(text)
    name, *sizes = text.split(":")
    try:
        return nc.gallery.get(name, *map(int, sizes))
    except TypeError:
        raise ValueError(f"the problem {name} does not take the sizes in {text!r}") from None


def run(options: argparse.Namespace) -> int:
    check_writable(options.output)
    check_writable(options.profile)
    figure = None if options.profile is None else new_figure(7, 4.5)
    names = [
        name
        for own in options.problems
        for name in (nc.gallery.names(own) if own in nc.gallery.collections() else [own])
    ]
    settings = {
        name: getattr(options, name) for name in ("tol", "time_limit", "repeats", "random_starts", "resume")
    }
    table = nc.benchmark.run(
        {name: getattr(nc, name)() for name in options.solvers},
        {text: _problem(text) for text in names},
        progress=sys.stderr.isatty(),
        **settings,
    )
    print(table)
    if options.output is not None:
        table.to_csv(options.output)
    if figure is not None:
        nc.plot.performance_profile(table, figure.subplots(), metric=options.metric)
        save_figure(figure, options.profile)
    return 0
