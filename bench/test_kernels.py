import timeit

import numba
import numpy as np
import pytest
from aims import NOISE

import ncpcore as nc
from ncpcore import _kernels


def with_numpy(a, b, p):
    phi = (np.sqrt(a * a + b * b) if p == 2 else (np.abs(a) ** p + np.abs(b) ** p) ** (1 / p)) - a - b
    return phi @ phi / 2


@numba.njit
def with_numba(a, b, p):
    total = 0.0
    for s, t in zip(a, b):  # noqa: B905
        total += ((np.sqrt(s * s + t * t) if p == 2 else (abs(s) ** p + abs(t) ** p) ** (1 / p)) - s - t) ** 2
    return total / 2


# At p = 2 the square roots alone take most of our time, and NumPy's own varies from run to run.
@pytest.mark.parametrize(("p", "aim"), [(2, 4), (3, 5), (1.7, 3)])
@pytest.mark.parametrize("instruction_set", _kernels.instruction_sets()[1:] or _kernels.instruction_sets())
def test_merit_sum(report, use_instruction_set, instruction_set, p, aim):
    use_instruction_set(instruction_set)
    a, b = np.random.default_rng(0).normal(size=(2, 1_000_000))
    merit = nc.functions.FischerBurmeister(p).merit
    assert merit(a, b) == pytest.approx(with_numpy(a, b, p))
    tasks = (
        lambda: merit(a, b),
        lambda: with_numpy(a, b, p),
        lambda: with_numba(a, b, float(p)),
        lambda: a @ b,
    )
    # In turns, so that drift meets all alike.
    rounds = [[min(timeit.repeat(task, number=1, repeat=4)) for task in tasks] for _ in range(8)]
    ours, plain, loop, limit = np.min(rounds, axis=0)
    report(
        f"{ours * 1e3:.2f} ms; NumPy {plain * 1e3:.1f} ms ({plain / ours:.1f}x); "
        f"numba {loop * 1e3:.1f} ms; a @ b {limit * 1e3:.2f} ms"
    )
    assert NOISE * plain >= aim * ours
