"""A solve and its gradient in M and q, beside qpth and jaxopt, on one core: python bench/layers.py.

The stacks are symmetric, so that the peers can take them as QPs. Each peer runs at its loosest setting
that gets x and the gradient right, as judged by the free block's inverse at a checked solution.
If none does, it is timed at the loosest that gets x right, or else at its tightest, and the output says so.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
if hasattr(os, "sched_setaffinity"):  # JAX has no other limit on its threads
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

import jax
import jaxopt
import numpy as np
import torch
from aims import NOISE
from qpth.qp import QPFunction

import ncpcore as nc
import ncpcore.jax
import ncpcore.torch

# For each size: the items in a stack, and the least speed-up aimed at.
CASES = {12: (1024, 1), 100: (64, 3)}
# Of x, and of the gradient in q for all but a hundredth of the items: near a kink it jumps.
ACCURACY, GRADIENT_ACCURACY = 1e-6, 1e-4
Task = Callable[[], tuple[np.ndarray, np.ndarray]]


def stack(n: int, count: int) -> tuple[np.ndarray, ...]:
    """M and q; x; and the gradient of its sum in q."""
    rng = np.random.default_rng(0)
    roots, q = rng.normal(size=(count, n, n)), rng.normal(size=(count, n))
    M = roots @ roots.mT / n + 0.1 * np.eye(n)
    x, gradients = nc.solve_lcps(M, q).x, np.zeros((count, n))
    assert np.abs(np.minimum(x, np.einsum("kij,kj->ki", M, x) + q)).max() < 1e-10
    for matrix, is_free, gradient in zip(M, x > 0, gradients, strict=True):
        gradient[is_free] = -np.linalg.solve(matrix[np.ix_(is_free, is_free)], np.ones(is_free.sum()))
    return M, q, x, gradients


def in_torch(layer: Callable, M: np.ndarray, q: np.ndarray) -> Task:
    data = torch.tensor(M, requires_grad=True), torch.tensor(q, requires_grad=True)

    def task() -> tuple[np.ndarray, np.ndarray]:
        x = layer(*data)
        return x.detach().numpy(), torch.autograd.grad(x.sum(), data)[1].numpy()

    return task


def in_jax(layer: Callable, M: np.ndarray, q: np.ndarray) -> Task:
    def total(M: jax.Array, q: jax.Array) -> tuple[jax.Array, jax.Array]:
        x = jax.vmap(layer)(M, q)
        return x.sum(), x

    compiled, data = jax.jit(jax.grad(total, (0, 1), has_aux=True)), jax.device_put((M, q))

    def task() -> tuple[np.ndarray, np.ndarray]:
        gradients, x = jax.block_until_ready(compiled(*data))
        return np.asarray(x), np.asarray(gradients[1])

    return task


def qpth(n: int) -> Iterator[Callable]:
    rows, none = (-torch.eye(n).double(), torch.zeros(n).double()), torch.empty(0).double()
    for eps in (1e-6, 1e-8, 1e-10, 1e-12):
        solver = QPFunction(eps=eps, verbose=-1, check_Q_spd=False)
        yield lambda M, q, solver=solver: solver(M, q, *rows, none, none)


def jaxopts(method: str, n: int) -> Iterator[Callable]:
    zeros, limits = np.zeros(n), (np.zeros(n), np.full(n, np.inf))
    for tol in (1e-6, 1e-7, 1e-8, 1e-10):
        if method == "BoxCDQP":
            solver = jaxopt.BoxCDQP(tol=tol, maxiter=5000)
            yield lambda M, q, own=solver: own.run(zeros, params_obj=(M, q), params_ineq=limits).params
        else:
            solver = jaxopt.ProjectedGradient(
                lambda x, M, q: x @ (M @ x / 2 + q),
                jaxopt.projection.projection_non_negative,
                tol=tol,
                maxiter=5000,
            )
            yield lambda M, q, own=solver: own.run(zeros, None, M, q).params


def first_right(tasks: Iterator[Task], x: np.ndarray, gradients: np.ndarray) -> tuple[Task, str]:
    """And what it lacks."""
    fallback = None
    for task in tasks:
        own_x, own_gradients = task()
        misses = np.abs(own_gradients - gradients).max(axis=1) > GRADIENT_ACCURACY * np.abs(gradients).max()
        if np.abs(own_x - x).max() <= ACCURACY:
            if misses.mean() <= 0.01:
                return task, ""
            fallback = fallback or (task, f", with {misses.mean():.0%} of the gradients off")
    return fallback or (task, f", with x off by {np.abs(own_x - x).max():.0e}")


def best_time(task: Task) -> float:
    times = []
    for _ in range(5):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> int:
    warnings.simplefilter("ignore")
    jax.config.update("jax_enable_x64", True)
    torch.set_num_threads(1)
    all_met = True
    for n, (count, aim) in CASES.items():
        M, q, x, gradients = stack(n, count)
        frameworks = {
            in_torch: {"ncpcore.torch": [ncpcore.torch.solve_lcp], "qpth": qpth(n)},
            in_jax: {"ncpcore.jax": [ncpcore.jax.solve_lcp]}
            | {f"jaxopt {own}": jaxopts(own, n) for own in ("BoxCDQP", "ProjectedGradient")},
        }
        for wrap, contenders in frameworks.items():
            times = []
            for name, layers in contenders.items():
                task, lack = first_right((wrap(layer, M, q) for layer in layers), x, gradients)
                times.append(best_time(task) / count * 1e6)
                all_met &= not (lack and name.startswith("ncpcore"))
                print(f"n = {n}, {name}: {times[-1]:.1f} µs an item{lack}")
            ratio = min(times[1:]) / times[0]
            all_met &= (is_met := NOISE * ratio >= aim)
            print(f"{'met' if is_met else 'MISSED'}: {ratio:.1f} times as fast; aim {aim}")
    return int(not all_met)


if __name__ == "__main__":
    sys.exit(main())
