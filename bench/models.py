"""Algebraic models through Pyomo and .nl files: python bench/models.py. Reads the shared cases."""

import runpy
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import ncpcore as nc
import ncpcore.pyomo
from ncpcore._algebra.nl import NlFile
from ncpcore._algebra.solving import solve_system
from ncpcore._algebra.system import System

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"
SOLVER = pyo.SolverFactory("ncpcore")
Aims = Iterator[tuple[str, bool]]


def economies() -> Aims:
    economy = runpy.run_path(str(CASES / "economy.py"))["economy"]

    def is_solved(model: Any) -> bool:
        results = SOLVER.solve(model, timelimit=30)
        return pyo.check_optimal_termination(results) and all(
            abs(p.value - 1) < 1e-6 for p in model.p.values()
        )

    count = sum(is_solved(economy(1e-3, seed=seed)) for seed in range(100))
    yield f"the economy from {count} of 100 starts; aim 95", count >= 95
    model, start = economy(1e-3, 200), time.perf_counter()
    is_right, seconds = is_solved(model), time.perf_counter() - start
    yield f"200 sectors in {seconds:.1f} s and {SOLVER.result.nit} steps; aim 10 s", is_right and seconds < 10


def roads() -> Aims:
    """The equations come shuffled, with either sign and with no partners."""
    F, jac, lower = runpy.run_path(str(CASES / "large.py"))["roads"](8, 10)
    n, rng, origin = lower.size, np.random.default_rng(0), np.zeros(lower.size)
    direct = nc.solve(nc.NCP(F, jac, lower=lower), origin)
    linear, constants = jac(origin), F(origin)
    quartic = (jac(np.full(n, 1e3)) - linear) / 4e9
    model = pyo.ConcreteModel()
    model.y = pyo.Var(range(n), initialize=0)

    def row(i: int) -> Any:
        parts = ((linear[[i]].tocoo(), 1), (quartic[[i]].tocoo(), 4))
        terms = (
            a * model.y[j] ** power
            for part, power in parts
            for a, j in zip(part.data.tolist(), part.col.tolist(), strict=True)
            if a
        )
        return float(constants[i]) + sum(terms)

    model.c = Complementarity(
        np.flatnonzero(lower == 0).tolist(), rule=lambda m, i: complements(m.y[i] >= 0, row(i) >= 0)
    )
    model.e = pyo.Constraint(
        rng.permutation(np.flatnonzero(lower < 0)).tolist(), rule=lambda m, i: (-1) ** i * row(i) == 0
    )
    is_solved, steps = pyo.check_optimal_termination(SOLVER.solve(model)), SOLVER.result.nit
    yield f"roads in {steps} steps; as an NCP {direct.nit}", is_solved and steps <= direct.nit


class Stopwatch:
    """Stands in for a compiled program, and times its calls."""

    def __init__(self, program: Any) -> None:
        self.program, self.seconds = program, 0.0

    def __getattr__(self, name: str) -> Any:
        member = getattr(self.program, name)

        def timed(x: np.ndarray) -> np.ndarray:
            start = time.perf_counter()
            values = member(x)
            self.seconds += time.perf_counter() - start
            return values

        return timed if callable(member) else member


def large_file() -> Aims:
    side, model = 317, pyo.ConcreteModel()
    places = [(i, j) for i in range(side) for j in range(side)]
    model.u = pyo.Var(places, initialize=0)

    def rule(m: Any, i: int, j: int) -> Any:
        around = sum(m.u[k] for k in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)) if k in m.u)
        source = (pyo.exp(m.u[i, j]) - 1 + 20 * float(np.sin(9 * i / side) * np.cos(7 * j / side))) / side**2
        return complements(m.u[i, j] >= 0, 4 * m.u[i, j] - around + source >= 0)

    model.c = Complementarity(places, rule=rule)
    start = time.perf_counter()
    is_solved = pyo.check_optimal_termination(SOLVER.solve(model))
    yield f"1e5 conditions in process: {time.perf_counter() - start:.1f} s", is_solved
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    with tempfile.TemporaryDirectory() as folder:
        model.write(f"{folder}/large.nl")
        start = time.perf_counter()
        system = System(NlFile(Path(folder, "large.nl")).model())
    read, watch = time.perf_counter() - start, Stopwatch(system.program)
    system.program = watch
    result, seconds = solve_system(system, {}), time.perf_counter() - start
    share = watch.seconds / seconds
    figures = f"{seconds:.1f} s, of which {read:.1f} to read and set up, and {share:.0%} evaluation"
    yield f"the same from an .nl file: {figures}; aim 33%", result.success and share < 1 / 3


def main() -> int:
    missed = 0
    for part in (economies, roads, large_file):
        for text, is_met in part():
            print(f"{'met' if is_met else 'MISSED'}: {text}", flush=True)
            missed += not is_met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
