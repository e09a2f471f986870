"""Solve the obstacle problem, and draw the membrane and its contact set."""

import argparse
import time
from pathlib import Path

import numpy as np

import ncpcore as nc
from ncpcore._support import validate
from ncpcore.cli._shared import check_writable, new_figure, save_figure

TOL = 1e-10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--size", type=int, default=1000, help="grid points a side (default: 1000)")
    parser.add_argument(
        "--output", type=Path, default=Path("obstacle.png"), help="the picture (default: obstacle.png)"
    )


def run(options: argparse.Namespace) -> int:
    m = validate.integer("--size", options.size, 2, 10_000)
    check_writable(options.output)
    print(f"A membrane between two obstacles, on a {m} x {m} grid: {m * m:,} unknowns", flush=True)
    problem = nc.gallery.obstacle(m).problem
    assert isinstance(problem, nc.LCP)
    started = time.perf_counter()
    result = nc.solve(problem, tol=TOL, verbose=True)
    seconds, x = time.perf_counter() - started, result.x
    residual = np.abs(np.clip(problem.M @ x + problem.q, x - problem.upper, x - problem.lower)).max()
    print(f"Residual {residual:.1e}, checked outside the solver; time {seconds:.2f} s")
    try:
        figure = new_figure(11, 4.6)
    except ImportError as error:
        print(f"No picture: {error}")
    else:
        membrane, t = (
            figure.add_subplot(1, 2, 1, projection="3d", title="Membrane"),
            np.arange(1, m + 1) / (m + 1),
        )
        membrane.plot_surface(*np.meshgrid(t, t), x.reshape(m, m), cmap="viridis", rcount=120, ccount=120)
        nc.plot.active_set(problem, result, figure.add_subplot(1, 2, 2, title="Contact set"), shape=(m, m))
        save_figure(figure, options.output)
        print(f"Picture: {options.output}")
    return 0 if result.success and residual <= TOL else 1
