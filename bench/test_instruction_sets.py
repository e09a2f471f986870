"""Every kernel on every instruction set that this processor can run. A wider one must not be slower."""

import itertools
import math
import timeit

import numpy as np
import pytest

import ncpcore as nc
from ncpcore import _kernels
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.pivoting import CompiledLemke
from ncpcore.functions import FischerBurmeister, Minimum

# Kernels that wait on memory or on the divider are level at every width, up to this much noise.
NOISE = 1.1
N = 20_000
_rng = np.random.default_rng(0)
A, B = _rng.normal(size=(2, N))
LOWER, UPPER = np.full(N, -1.0), np.where(_rng.random(N) < 0.5, 1.0, np.inf)
DENSE, SPOTS = CompiledMatrix(_rng.normal(size=(200, 200))), np.linspace(70, 130, 256)
_MARKET = {"rate": 0.05, "vol": 0.3}
# With equal entries the tableau would turn sparse, and its row updates be skipped.
_FULL = CompiledMatrix(np.eye(150) + 0.01 * _rng.random((150, 150)))
_DEFINITE = _FULL, A[:150], np.zeros(150), np.full(150, np.inf), np.ones(150)
FUNCTIONS = {
    "p=2": FischerBurmeister(),
    "p=3": FischerBurmeister(3),
    "p=1.7": FischerBurmeister(1.7),
    "blended": FischerBurmeister(3, theta=0.5),
    "penalised": FischerBurmeister(alpha=0.5),
    "minimum": Minimum(),
}
KERNELS = {
    "residual": lambda: _kernels.box_residual(A, B, LOWER, UPPER),
    "dot": lambda: DENSE.affine(A[:200], B[:200]),
    "add_multiple": lambda: CompiledLemke(*_DEFINITE).advance(1000),
    "flat options": lambda: nc.american.price("put", SPOTS, 100, 1.0, **_MARKET),
    "options with dividends": lambda: nc.american.price(
        "put", SPOTS[:64], 100, 1.0, dividends=[(0.5, 1)], **_MARKET
    ),
}
for _name, _function in FUNCTIONS.items():
    KERNELS |= {
        f"merit {_name}": lambda f=_function: f.merit(A, B),
        f"phi {_name}": lambda f=_function: f.phi(A, B),
        f"gradient {_name}": lambda f=_function: f._compiled.evaluate(1, A, B, *np.empty((3, N))),
        f"box {_name}": lambda f=_function: f._compiled.box_equation(A, B, LOWER, UPPER, *np.empty((2, N))),
    }


@pytest.mark.parametrize("kernel", KERNELS)
def test_wider_is_not_slower(report, use_instruction_set, kernel):
    times = dict.fromkeys(_kernels.instruction_sets(), math.inf)
    repeats = max(1, min(30, int(0.01 / timeit.timeit(KERNELS[kernel], number=1))))
    for _, name in itertools.product(range(7), times):  # in turns, so that drift meets all alike
        use_instruction_set(name)
        times[name] = min(times[name], *timeit.repeat(KERNELS[kernel], number=1, repeat=repeats))
    report("; ".join(f"{name} {seconds * 1e6:.0f} µs" for name, seconds in times.items()))
    assert all(wide <= NOISE * narrow for narrow, wide in itertools.combinations(times.values(), 2))
