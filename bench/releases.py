"""Small solves beside those of another checkout: python bench/releases.py FOLDER.

FOLDER has its modules built in place. The aims are for commit 1a2fd2f. Both run in processes of their own,
on one thread. The .nl models are timed through the command, from reading the model to writing the answer.
"""

import contextlib
import io
import json
import os
import runpy
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from aims import NOISE
from pyomo.mpec import Complementarity, complements

import ncpcore as nc
from ncpcore import cli

ROOT = Path(__file__).resolve().parents[1]
GALLERY = ["bertsekas", "billups", "colville", "josephy", "kojshin", "mathiesen", "nash", "scarf"]
AIMS, STARTS = {"an LCP": 2, "the gallery": 3, "models": 4}, 12


def shipments(seed: int, elasticity: float) -> Any:
    rng, m, plants, towns = np.random.default_rng(seed), pyo.ConcreteModel(), range(3), range(4)
    costs, capacities, demands = rng.uniform(1, 3, (3, 4)), rng.uniform(350, 600, 3), rng.uniform(150, 250, 4)
    m.rent, m.flow = pyo.Var(plants, initialize=1), pyo.Var(plants, towns, initialize=0)
    m.price = pyo.Var(towns, initialize=dict(enumerate(rng.uniform(0.5, 3, 4))))

    def demand(m: Any, j: int) -> Any:
        return complements(
            m.price[j] >= 1e-3, sum(m.flow[:, j]) >= demands[j] * (2 / m.price[j]) ** elasticity
        )

    m.routes = Complementarity(
        plants,
        towns,
        rule=lambda m, i, j: complements(m.flow[i, j] >= 0, m.rent[i] + costs[i, j] >= m.price[j]),
    )
    m.supply = Complementarity(
        plants, rule=lambda m, i: complements(m.rent[i] >= 0, capacities[i] >= sum(m.flow[i, :]))
    )
    m.demand = Complementarity(towns, rule=demand)
    return m


def write_models(folder: Path) -> None:
    economy = runpy.run_path(str(ROOT.parent / "shared" / "cases" / "economy.py"))["economy"]
    for seed in range(STARTS):
        models = {f"economy of {size}": economy(1e-3, size, seed) for size in (4, 10, 20)}
        models |= {"linear shipments": shipments(seed, 0), "elastic shipments": shipments(seed, 1.5)}
        for name, model in models.items():
            pyo.TransformationFactory("mpec.nl").apply_to(model)
            model.write(str(folder / f"{name}-{seed}.nl"))


def solve_file(path: Path) -> bool:
    with contextlib.redirect_stdout(io.StringIO()) as said:
        cli.main([str(path), "-AMPL"])
    return "Solved" in said.getvalue()


def solves(folder: Path) -> Iterator[tuple[str, str, Callable[[], bool]]]:
    rng = np.random.default_rng(0)
    for A, q in zip(rng.normal(size=(STARTS, 10, 10)), rng.normal(size=(STARTS, 10)), strict=True):
        yield (
            "an LCP",
            "n = 10",
            partial(lambda M, q: nc.solve(nc.LCP(M, q)).success, A @ A.T + np.eye(10), q),
        )
    gallery = runpy.run_path(str(ROOT / "ncpcore" / "gallery" / "_small.py"))  # the same functions for both
    for name in GALLERY:
        example = gallery[name]()
        for k in range(STARTS):
            x0 = example.starts[k % len(example.starts)]
            x0 = x0 * rng.lognormal(0, 1, x0.size) + k % 2 * rng.random(x0.size)
            yield "the gallery", name, partial(lambda *given: nc.solve(*given).success, example.problem, x0)
    for path in sorted(folder.glob("*.nl")):
        yield "models", path.stem.split("-")[0], partial(solve_file, path)


def measured(checkout: Path, folder: str) -> list[list[Any]]:
    settings = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output([sys.executable, __file__, "--measure", folder], env=settings))


def main() -> int:
    if sys.argv[1] == "--measure":
        found = solves(Path(sys.argv[2]))
        print(
            json.dumps(
                [(*names, own(), min(timeit.repeat(own, number=1, repeat=7))) for *names, own in found]
            )
        )
        return 0
    with tempfile.TemporaryDirectory() as folder:
        write_models(Path(folder))
        ours, theirs = (measured(own, folder) for own in (ROOT, Path(sys.argv[1]).resolve()))
    missed = 0
    for kind, aim in AIMS.items():
        gains, pairs = [], [(a, b) for a, b in zip(ours, theirs, strict=True) if a[0] == kind]
        for name in dict.fromkeys(a[1] for a, _ in pairs):
            now, before = np.median([(a[3], b[3]) for a, b in pairs if a[1] == name], axis=0)
            gains.append(before / now)
            print(
                f"  {name}: {1e6 * now:,.0f} µs against {1e6 * before:,.0f}, {before / now:.1f} times as fast"
            )
        solved = np.sum([(a[2], b[2]) for a, b in pairs], axis=0)
        missed += (is_missed := NOISE * np.median(gains) < aim or solved[0] < solved[1])
        figures = f"{np.median(gains):.1f} times as fast in the median (aim {aim})"
        figures += f"; {solved[0]} solved against {solved[1]}"
        print(f"{'MISSED' if is_missed else 'met'}: {kind}: {figures}")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
