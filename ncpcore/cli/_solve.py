"""Solve a linear complementarity problem from files, or a model from an .nl file."""

import argparse
import contextlib
import dataclasses
import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

import ncpcore as nc
from ncpcore._algebra.nl import NlFile
from ncpcore._algebra.solving import solve_system
from ncpcore._algebra.system import System
from ncpcore._solve import check_options
from ncpcore._support.deadline import OutOfTime, limited, time_left
from ncpcore._support.types import Array
from ncpcore.cli._shared import SOLVERS, add_text_arguments, check_writable
from ncpcore.io import read_problem, write_result
from ncpcore.io._csv import LABELS
from ncpcore.io._problem import check_output
from ncpcore.result import History

_UNREAD = nc.Result(
    x=np.empty(0),
    fun=np.empty(0),
    status=nc.Status.TIME_LIMIT,
    message="Not solved: the time limit was reached while the input was being read.",
    residual=math.inf,
    tol=0.0,
    nit=0,
    nfev=0,
    njev=0,
    history=History([]),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="one .mat, .npz or .nl file; or M, q, lower and upper as .mtx, .npy or .csv",
    )
    parser.add_argument("--lower", type=Path, metavar="FILE")
    parser.add_argument("--upper", type=Path, metavar="FILE")
    parser.add_argument(
        "--tol", type=float, metavar="T", help="the largest natural residual (default: a test free of units)"
    )
    parser.add_argument("--solver", choices=SOLVERS, default="Auto")
    parser.add_argument("--max-iter", type=int, metavar="N")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS")
    parser.add_argument("--output", type=Path, metavar="X", help="write the solution as .csv, .npy or .mat")
    parser.add_argument("--json", action="store_true", help="print the status, the residual and x as JSON")
    parser.add_argument("--verbose", action="store_true", help="show the iterations on standard error")
    parser.add_argument(
        "--labels", choices=LABELS, help="which numbers in a CSV file are labels, where that is unclear"
    )
    parser.add_argument("--by-position", action="store_true", help="do not match CSV files by their labels")
    add_text_arguments(parser)


def run(options: argparse.Namespace) -> int:
    output = options.output
    if output is not None:
        check_output(output)
        check_writable(output, *options.files, options.lower, options.upper)
    settings = {
        "solver": getattr(nc, options.solver)(),
        "tol": options.tol,
        "max_iter": options.max_iter,
        "verbose": options.verbose,
    }
    check_options(time_limit=options.time_limit, **settings)
    is_model = any(path.suffix.lower() == ".nl" for path in options.files)
    with contextlib.redirect_stdout(sys.stderr), limited(options.time_limit):
        try:
            result = (_solve_model if is_model else _solve_lcp)(options, settings)
        except OutOfTime:
            result = _UNREAD
    if output is not None and result.success:
        write_result(output, result)
    elif output is not None:
        print(f"ncpcore: {output} is not written, since there is no solution to write", file=sys.stderr)
    print(_as_json(result) if options.json else result)
    return 0 if result.success else 1


def _solve_lcp(options: argparse.Namespace, settings: dict[str, Any]) -> nc.Result:
    problem = read_problem(
        *options.files,
        lower=options.lower,
        upper=options.upper,
        encoding=options.encoding,
        decimal=options.decimal,
        labels=options.labels,
        by_position=options.by_position,
    )
    return nc.solve(problem, time_limit=time_left(), **settings)


def _solve_model(options: argparse.Namespace, settings: dict[str, Any]) -> nc.Result:
    """The result has an entry for each of the file's variables."""
    if len(options.files) > 1 or options.lower or options.upper:
        raise ValueError("an .nl file holds the whole model, so give no other file")
    file = NlFile(options.files[0])
    system = System(file.model())
    result = solve_system(system, settings)

    def by_variable(vector: Array) -> Array:
        spread = np.zeros(file.start.size)
        spread[system.variables] = vector[: system.variables.size]
        return spread

    x = file.completed(system.values(result.x))
    return dataclasses.replace(result, x=x, fun=by_variable(result.fun), certificate=None)


def _as_json(result: nc.Result) -> str:
    fields = {
        "status": result.status.name,
        "success": result.success,
        "message": result.message,
        "residual": result.residual if math.isfinite(result.residual) else None,
        "tol": result.tol,
        "test": result.test,
        "nit": result.nit,
        "x": result.x.tolist(),
    }
    return json.dumps(
        fields if result.certificate is None else fields | {"certificate": result.certificate.tolist()}
    )
