"""Small problems, many times, on one thread: python bench/small.py [PART...].

Each peer runs beside ncpcore, and counts only if its answers pass. Times are the least of several runs.
"""

import argparse
import math
import os
import sys
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import daqp
import numba
import numpy as np
import scipy.io
import siconos_peer
from aims import NOISE
from folders import DATA
from models.small import Springs, Storage, definite_stack, friction_residual, game
from quantecon import game_theory
from quantecon.optimize import lcp_lemke

import ncpcore as nc

# What was timed, our seconds, the peer's, and the most that ours may be.
Races = Iterator[tuple[str, float, float, float]]


def least(function: Callable[[], object]) -> float:
    function()
    once = timeit.timeit(function, number=1)
    return min(timeit.repeat(function, number=1, repeat=max(3, min(500, int(0.7 / once)))))


@numba.njit
def lemke_loop(M: np.ndarray, q: np.ndarray) -> np.ndarray:
    x = np.empty_like(q)
    for k in range(len(q)):
        x[k] = lcp_lemke(M[k], q[k]).z
    return x


def stacks() -> Races:
    for n, count, most in ((4, 50_000, 2), (12, 20_000, 1), (40, 3000, 1)):
        for kind, skew in (("symmetric", 0), ("not symmetric", 1)):
            M, q = definite_stack(count, n, skew)
            assert np.abs(nc.solve_lcps(M, q).x - lemke_loop(M, q)).max() < 1e-9
            ours, peers = (least(partial(own, M, q)) / count for own in (nc.solve_lcps, lemke_loop))
            yield f"n = {n}, {kind}, each; QuantEcon in a numba loop", ours, peers, most * peers


def collocation() -> Races:
    model = Storage.draw(count := 10_000)
    upper = model.upper

    def newton() -> np.ndarray:
        x = upper / 2
        while np.abs(residual := np.clip(f := model.F(x), x - upper, x)).max() > 1e-10:
            slopes = np.where((residual == f)[..., None], model.jac(x), np.eye(3))
            x = np.clip(x - np.linalg.solve(slopes, residual[..., None])[..., 0], 0, upper)
        return x

    solve = partial(nc.solve_ncps, model.F, upper / 2, model.jac, upper=upper)
    assert np.abs(solve().x - newton()).max() < 1e-9
    yield (
        "each of 10,000 NCPs; Newton's method in NumPy",
        least(solve) / count,
        (peers := least(newton) / count),
        peers,
    )


def control_loop(springs: Springs) -> tuple[float, float]:
    """The mean time of a step after the first, for ncpcore and for DAQP."""
    limits = np.append(np.full(springs.n, 0.5), np.full(len(springs.G), springs.limit or 0))

    def arguments(c: np.ndarray, b: np.ndarray) -> dict[str, np.ndarray]:
        shifts = np.append(np.zeros(springs.n), b)
        return {"f": c, "bupper": limits - shifts, "blower": -limits - shifts}

    def cold(c: np.ndarray, b: np.ndarray) -> np.ndarray | None:
        u, _, flag, _ = daqp.solve(springs.H, A=springs.G, **arguments(c, b))
        return u if flag > 0 else None

    steps, best = springs.closed_loop(200, cold), np.full(2, math.inf)
    for _ in range(3):
        workspace, peer, seconds = nc.Workspace(springs.problem(*steps[0])), daqp.Model(), []
        peer.setup(springs.H, A=springs.G, **arguments(*steps[0]))
        for q, given in [(springs.q(*own), arguments(*own)) for own in steps]:
            start, x, middle = time.perf_counter(), workspace.solve(q).x, time.perf_counter()
            peer.update(**given)
            u = peer.solve()[0]
            seconds.append((middle - start, time.perf_counter() - middle))
            assert np.abs(x[: springs.n] - u).max() < 1e-5
        best = np.minimum(best, np.mean(seconds[1:], axis=0))
    return best[0], best[1]


def control() -> Races:
    for masses, horizon in ((5, 20), (10, 50)):
        for rows, limit in (("no rows", None), ("slack rows", 1.2), ("rows that bind", 0.1)):
            ours, peers = control_loop(Springs(masses, horizon, limit))
            yield f"n = {masses * horizon}, {rows}, a warm step; DAQP", ours, peers, 3 * peers


def friction() -> Races:
    for path in sorted(DATA.glob("friction_*.mat")):
        W, q = (data := scipy.io.loadmat(path))["M"], data["q"].ravel()
        mu, tol = np.ones(q.size // 3), 1e-8 * max(1, np.abs(q).max())

        def solve(W: object = W, q: np.ndarray = q, mu: np.ndarray = mu, tol: float = tol) -> nc.Result:
            return nc.solve(nc.Friction(W, q, mu), tol=tol)

        assert friction_residual(W, q, mu, solve().x) <= tol
        if (answers := siconos_peer.solve_all(W.toarray(), q, tol, mu)) is None:
            print(siconos_peer.MISSING)
        passing = [
            (own, name) for name, (r, own) in (answers or {}).items() if friction_residual(W, q, mu, r) <= tol
        ]
        peers, name = min(passing, default=(math.inf, "none"))
        yield (
            f"{path.stem[9:17]}, n = {q.size}; Siconos's {name.split()[0]}",
            least(solve),
            peers,
            max(3 * peers, 1e-4),
        )


def games() -> Races:
    for n in (14, 100, 400):
        times = []
        for A, B, M in (game(n, n, seed) for seed in range(9)):
            theirs = game_theory.NormalFormGame([game_theory.Player(-A), game_theory.Player(-B.T)])
            peer = partial(game_theory.lemke_howson, theirs, capping=10)
            assert nc.solve(nc.LCP(M, -np.ones(2 * n))).success and theirs.is_nash(peer())
            times.append((least(lambda M=M: nc.solve(nc.LCP(M, -np.ones(len(M))))), least(peer)))
        ours, peers = np.median(times, axis=0)
        yield (
            f"{n} strategies a side, the median of nine; QuantEcon",
            ours,
            peers,
            3 * peers if n >= 100 else math.inf,
        )


def main() -> int:
    parts = {own.__name__: own for own in (stacks, collocation, control, friction, games)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts), help=", ".join(parts))
    missed = 0
    for name in parser.parse_args().parts:
        for text, ours, peers, most in parts[name]():
            missed += (is_missed := ours > NOISE * most)
            figures = f"{1e6 * ours:,.2f} µs against {1e6 * peers:,.2f}, {ours / peers:.2f} times"
            print(f"{'MISSED' if is_missed else 'met'}: {name}, {text}: {figures}", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
