"""Textbook parabolic problems, whose solutions fall to zero far faster than rounding can follow.

Each function takes a size and the options of `solve`, steps through time, and returns the last solution.
"""

import numpy as np
import scipy.sparse as sp

import ncpcore as nc

STRIKE, RATE, VOL, HALF_WIDTH = 100.0, 0.05, 0.2, 1.2


def _second_difference(m):
    return sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(m, m), format="csr")


def _log_spots(m):
    """The spots, and the Black-Scholes generator on them by central differences."""
    logs, h = np.linspace(-HALF_WIDTH, HALF_WIDTH, m, retstep=True)
    first = sp.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(m, m))
    return STRIKE * np.exp(logs), VOL**2 / 2 * _second_difference(m) / h**2 + (RATE - VOL**2 / 2) * first / h


def _last(steps):
    return list(steps)[-1][1]


def american_put(n, steps=100, **options):
    spots, generator = _log_spots(n)
    operator, times = generator - RATE * sp.eye_array(n), np.linspace(0, 1, steps + 1) ** 2
    return _last(nc.american.obstacle_steps(operator, np.maximum(STRIKE - spots, 0), times, **options))


def put_on_the_least(n, steps=20, **options):
    """Of two independent assets."""
    spots, generator = _log_spots(round(n**0.5))
    operator = sp.kronsum(generator, generator) - RATE * sp.eye_array(spots.size**2)
    payoff = np.maximum(STRIKE - np.minimum.outer(spots, spots), 0).ravel()
    return _last(nc.american.obstacle_steps(operator, payoff, np.linspace(0, 1, steps + 1) ** 2, **options))


def heat(n, steps=50, **options):
    """A hot patch in a cold rod. Nothing holds the far ends at their bound."""
    position = np.linspace(-1, 1, n)
    operator, start = _second_difference(n) * (n / 2) ** 2, STRIKE * (np.abs(position) < 0.1)
    return _last(nc.american.obstacle_steps(operator, 0, np.linspace(0, 1e-3, steps + 1), start, **options))


def oxygen(n, steps=20, **options):
    """Crank and Gupta's diffusion with absorption, in the plane."""
    m = round(n**0.5)
    distance = np.hypot(*np.meshgrid(*[np.linspace(-1, 1, m)] * 2)).ravel()
    operator = sp.kronsum(_second_difference(m), _second_difference(m)) * (m / 2) ** 2
    start, times = 2 * STRIKE * np.maximum(0.7 - distance, 0) ** 2, np.linspace(0, 0.02, steps + 1)
    return _last(nc.american.obstacle_steps(operator, 0, times, start, source=-STRIKE, **options))


def porous_medium_step(old, power=2, length=0.002):
    """Backward Euler for u_t = laplacian(u^power) on a square."""
    m = round(old.size**0.5)
    spread = -length * m * m * sp.kronsum(_second_difference(m), _second_difference(m), "csr")

    def jacobian(u):
        return sp.eye_array(u.size) + spread * (power * (u / STRIKE) ** (power - 1))

    return nc.NCP(lambda u: u - old + STRIKE * (spread @ (u / STRIKE) ** power), jacobian)


def drop(side):
    squares = np.linspace(-1, 1, side) ** 2
    return STRIKE * np.maximum(1 - 4 * np.add.outer(squares, squares), 0).ravel()


def porous_medium(n, steps=2, **options):
    u = drop(round(n**0.5))
    for _ in range(steps):
        result = nc.solve(porous_medium_step(u), u, **options)
        if not result.success:
            raise RuntimeError(result.message)
        u = result.x
    return u


# In each, the largest constant is about STRIKE.
MODELS = [american_put, put_on_the_least, heat, oxygen, porous_medium]
