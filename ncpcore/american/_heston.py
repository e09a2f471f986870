"""Heston's model: the modified Craig-Sneyd splitting, whose stages along the spot are tridiagonal LCPs.

The grid is in the forward price, which has no drift; the payoff then moves across it.
Options that differ only in their spots, or without dividends in their strikes too, share one solve.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgtsv

from ncpcore._native.marching import march_general
from ncpcore._support.types import Array, Indices, Sparse
from ncpcore.american._book import Book
from ncpcore.american._grid import half_second_derivative, interpolate, smoothed_maximum
from ncpcore.american._models import Heston
from ncpcore.american._refinement import ERROR, extrapolate
from ncpcore.american._segmented import Recorder

COARSEST_SPOTS, COARSEST_VARIANCES, COARSEST_STEPS = 48, 16, 16
FINEST_LEVEL = 4
FURTHEST = 40.0
IMPLICIT_SHARE = 1 / 3
VARIANCE_CONCENTRATION = 1.5


def _first_derivative(x: Array) -> Sparse:
    """Central, and one-sided at the ends."""
    gaps, (down, up) = np.diff(x), half_second_derivative(x)
    below, above = (
        np.append(-down[1:-1] * gaps[1:], -1 / gaps[-1]),
        np.append(1 / gaps[0], up[1:-1] * gaps[:-1]),
    )
    return _with_zero_row_sums(below, above)


def _half_second_derivative(x: Array) -> Sparse:
    down, up = half_second_derivative(x)
    return _with_zero_row_sums(down[1:], up[:-1])


def _with_zero_row_sums(below: Array, above: Array) -> Sparse:
    return sp.diags_array(
        [below, -np.append(0, below) - np.append(above, 0), above], offsets=[-1, 0, 1], format="csr"
    )


class HestonGrid:
    """Values have a row for each variance and a column for each forward price, in units of the strike."""

    def __init__(self, model: Heston, expiry: float, drift: float, paid: float, level: int) -> None:
        self.model = model
        memory = min(expiry, 1 / model.kappa) if model.kappa else expiry
        typical = max(
            model.v0, model.v0 + (model.theta - model.v0) * (1 - math.exp(-model.kappa * expiry)), 1e-6
        )
        top = (math.sqrt(typical) + 2.2 * model.sigma * math.sqrt(memory)) ** 2 + typical
        self.variance_unit = top / math.sinh(VARIANCE_CONCENTRATION) ** 2
        self.variances = (
            self.variance_unit
            * np.sinh(np.linspace(0, VARIANCE_CONCENTRATION, (COARSEST_VARIANCES << level) + 1)) ** 2
        )
        deviation = max(math.sqrt(typical * expiry), 1e-7)
        reach = (
            6 * math.sqrt((typical + top / 4) * expiry)
            + top * expiry / 8
            + abs(drift)
            + math.log1p(paid)
            + deviation
        )
        self.unit = deviation + math.log1p(paid) / 2 + abs(drift) / 4
        self.reach = math.asinh(
            min(reach + (np.clip(2 - math.log(paid), 2, 8) if paid else 0), FURTHEST) / self.unit
        )
        self.spots = np.exp(
            self.unit * np.sinh(np.linspace(-self.reach, self.reach, (COARSEST_SPOTS << level) + 1))
        )

    def position(self, spots: Array) -> Array:
        return (np.arcsinh(np.log(np.maximum(spots, 1e-300)) / self.unit) / self.reach + 1) * (
            self.spots.size // 2
        )

    def at_first_variance(self, values: Array) -> Array:
        """By a cubic in the variance itself, since the nodes crowd at zero."""
        first = int(np.clip(np.searchsorted(self.variances, self.model.v0) - 2, 0, self.variances.size - 4))
        nodes = self.variances[first : first + 4]
        weights = [
            np.prod((self.model.v0 - np.delete(nodes, k)) / (nodes[k] - np.delete(nodes, k)))
            for k in range(4)
        ]
        return weights @ values[first : first + 4]

    def operators(self, rate: float) -> tuple[Sparse, Sparse, Sparse]:
        """The generator's mixed part, its part along the spot, and its part along the variance."""
        m, s, v = self.model, sp.diags_array(self.spots), sp.diags_array(self.variances)
        s_identity, v_identity = sp.eye_array(self.spots.size), sp.eye_array(self.variances.size)
        v_slope, inner = _first_derivative(self.variances), np.pad(np.ones(self.spots.size - 2), 1)
        mixed = (
            m.rho
            * m.sigma
            * sp.kron(v @ v_slope, sp.diags_array(inner) @ _first_derivative(np.log(self.spots)))
        )
        along_spot = sp.kron(v, s @ s @ _half_second_derivative(self.spots))
        line = (
            m.sigma**2 * v @ _half_second_derivative(self.variances)
            + m.kappa * (m.theta * v_identity - v) @ v_slope
        )
        return (
            sp.csr_array(mixed),
            sp.csr_array(along_spot),
            sp.csr_array(sp.kron(line - rate * v_identity, s_identity)),
        )


class _Splitting:
    """`force` is the LCP's multiplier: what it takes to keep the value above the payoff."""

    def __init__(self, grid: HestonGrid, rate: float, sign: float) -> None:
        self.parts, self.shape = grid.operators(rate), (grid.variances.size, grid.spots.size)
        self.down, self.up = np.append(0, self.parts[1].diagonal(-1)), np.append(self.parts[1].diagonal(1), 0)
        columns = grid.spots.size
        self.variance_bands = [self.parts[2].diagonal(k * columns)[::columns] for k in (-1, 0, 1)]
        self.spots, self.signs = np.tile(grid.spots, grid.variances.size), np.full(grid.variances.size, sign)

    def generator(self, u: Array) -> Array:
        return self.parts[0] @ u + self.parts[1] @ u + self.parts[2] @ u

    def step(self, u: Array, force: Array, length: float, ratio: float, damped: bool) -> tuple[Array, Array]:
        implicit = length if damped else IMPLICIT_SHARE * length
        below, middle, above = self.variance_bands
        # Every line along the variance has the same small matrix, so its inverse serves them all at once.
        inverse = dgtsv(-implicit * below, 1 - implicit * middle, -implicit * above, np.eye(middle.size))[3]
        mixed, spot, variance = (part @ u for part in self.parts)
        explicit, base = length * (mixed + spot + variance + force), u - implicit * spot - length * force

        def stages() -> tuple[Array, Array]:
            right = base + (inverse @ explicit.reshape(self.shape)).ravel()
            solved = right.reshape(self.shape).copy()
            times, older = np.array([0, implicit]), np.zeros(self.shape)
            march_general(
                times,
                0.0,
                self.down,
                self.up,
                self.spots,
                None,
                self.signs,
                ratio * self.signs,
                solved,
                older,
            )
            return solved.ravel(), right

        new, right = stages()
        if not damped:
            change = new - u
            mixed, spot, variance = (part @ change for part in self.parts)
            explicit += length * (mixed / 2 + (0.5 - IMPLICIT_SHARE) * (spot + variance))
            new, right = stages()
        return new, (new - implicit * (self.parts[1] @ new) - right) / length


def _solve_one(option: Book, spots: Array, level: int, record: Recorder | None) -> Array:
    """Rows price, delta, gamma and theta at `spots`, for the single contract in `option`."""
    assert isinstance(option.model, Heston)
    expiry, strike, sign = option.expiry.item(), option.strike.item(), option.sign.item()
    times = np.concatenate([[0], option.events[option.events < expiry], [expiry]])
    rates, yields = np.array([option.terms_at((a + b) / 2)[:2] for a, b in itertools.pairwise(times)])[
        :, :, 0
    ].T
    paid, lengths = option.paid_at(times) / strike, np.diff(times)
    grid = HestonGrid(option.model, expiry, float(lengths @ (rates - yields)), paid.sum(), level)
    s, lines, ratio = grid.spots, grid.variances.size, 1.0  # the spot is `ratio` times the forward price
    payoff = np.maximum(sign * (1 - np.maximum(s - paid[-1], 0)), sign * (1 - s))
    u, force = np.tile(smoothed_maximum(payoff, 0 * s), lines), np.zeros(lines * s.size)
    fractions = np.linspace(0, 1, (max(3, math.ceil(COARSEST_STEPS / lengths.size**0.5)) << level) + 1) ** 2
    for k in reversed(range(lengths.size)):
        splitting = _Splitting(grid, rates[k], sign)
        for j, step in enumerate(lengths[k] * np.diff(fractions)):
            ratio *= math.exp((yields[k] - rates[k]) * step)
            u, force = splitting.step(u, force, step, ratio, damped=j < 2)
            if record:
                line = grid.at_first_variance(u.reshape(lines, -1))
                record(times[k + 1] - lengths[k] * fractions[j + 1], ratio * s * strike, line * strike)
        if k and paid[k]:
            after = np.broadcast_to(np.maximum(s - paid[k] / ratio, 0), (lines, s.size))
            u = smoothed_maximum(_sample(grid, u.reshape(lines, -1), after), sign * (1 - ratio * s)).ravel()
            force = np.zeros(u.size)
    line, change = (grid.at_first_variance(v.reshape(lines, -1)) for v in (u, splitting.generator(u)))
    forwards = spots / (strike * ratio)
    price, change = _sample(grid, line, forwards), _sample(grid, change, forwards)
    slope, curvature = (
        interpolate(d(s) @ line, grid.position(forwards))
        for d in (_first_derivative, _half_second_derivative)
    )
    theta = -strike * (change + (rates[0] - yields[0]) * forwards * slope)
    return np.array([price * strike, slope / ratio, 2 * curvature / (strike * ratio**2), theta])


def _sample(grid: HestonGrid, values: Array, spots: Array) -> Array:
    """Linear beyond the grid, as the boundary condition is."""
    s = grid.spots
    low, high = (np.diff(values[..., ends]) / np.diff(s[ends]) for ends in (slice(2), slice(-2, None)))
    return (
        interpolate(values, grid.position(spots))
        + low * np.minimum(spots - s[0], 0)
        + high * np.maximum(spots - s[-1], 0)
    )


def march(book: Book, level: int, record: Recorder | None = None) -> Array:
    scale = np.ones(len(book)) if book.dividends.size or record else book.strike
    unit_book = replace(book, spot=book.spot / scale, strike=book.strike / scale)
    contracts = np.column_stack([book.is_call, unit_book.strike, book.expiry, *book.terms_at(0.0)[:2]])
    labels, table = np.unique(contracts, axis=0, return_inverse=True)[1].ravel(), np.zeros((5, len(book)))
    for label in range(labels.max() + 1):
        rows = np.flatnonzero(labels == label)
        table[:ERROR, rows] = _solve_one(unit_book[rows[:1]], unit_book.spot[rows], level, record)
    return table * scale ** np.array([[1], [0], [-1], [1], [1]])


def price_heston(book: Book, tol: Array) -> Array:
    def solve(level: int, columns: Indices) -> Array:
        return march(book[columns], level)

    return extrapolate(solve, tol, FINEST_LEVEL)
