"""Solve a linear complementarity problem from files."""

import argparse
import contextlib
import json
import math
import sys
from pathlib import Path

import ncpcore as nc
from ncpcore.cli._shared import SOLVERS, add_text_arguments, check_writable
from ncpcore.io import read_problem, write_result
from ncpcore.io._problem import check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="one .mat or .npz file; or M, q, lower and upper as .mtx, .npy or .csv",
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
    add_text_arguments(parser)


def run(options: argparse.Namespace) -> int:
    output = options.output
    if output is not None:
        check_output(output)
        check_writable(output, *options.files, options.lower, options.upper)
    problem = read_problem(
        *options.files,
        lower=options.lower,
        upper=options.upper,
        encoding=options.encoding,
        decimal=options.decimal,
    )
    limits = {"tol": options.tol, "max_iter": options.max_iter, "time_limit": options.time_limit}
    with contextlib.redirect_stdout(sys.stderr):
        result = nc.solve(problem, solver=getattr(nc, options.solver)(), verbose=options.verbose, **limits)
    if output is not None and result.success:
        write_result(output, result)
    elif output is not None:
        print(f"ncpcore: {output} is not written, since there is no solution to write", file=sys.stderr)
    print(_as_json(result) if options.json else result)
    return 0 if result.success else 1


def _as_json(result: nc.Result) -> str:
    fields = {
        "status": result.status.name,
        "success": result.success,
        "message": result.message,
        "residual": result.residual if math.isfinite(result.residual) else None,
        "tol": result.tol,
        "nit": result.nit,
        "x": result.x.tolist(),
    }
    return json.dumps(
        fields if result.certificate is None else fields | {"certificate": result.certificate.tolist()}
    )
