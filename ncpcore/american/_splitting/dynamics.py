"""How the spot moves, in the terms of the splitting kernel: its lines, local volatilities and jumps."""

import math

import numpy as np
from scipy.special import ndtr

from ncpcore._support.types import Array
from ncpcore.american._book import Book
from ncpcore.american._clock import VarianceClock
from ncpcore.american._differences import neighbour_weights, polynomial_weights
from ncpcore.american._models import Curve, Heston, LocalVol, Merton

# The grid ends so many standard deviations out, or at this logarithm.
DEVIATIONS, FURTHEST = 6.5, 40.0


class Dynamics:
    """Up to one expiry. Distances are in the logarithm of the spot."""

    deviation: float
    reach: float
    # The cells of the coarsest grid along the spot, its steps, and the finest level.
    cells, steps, finest_level = 64, 20, 6
    # Whether the errors of a grid vary smoothly with its spacing.
    is_smooth = True
    # Of the jumps, and the drift that makes up for them.
    intensity, compensation = 0.0, 0.0

    def __init__(self, expiry: float) -> None:
        # Steps are spread evenly in `pace`, which runs from 0 to 1 over `times`. Stages end at `knots`.
        self.times, self.pace, self.knots = np.array([0, expiry]), np.array([0.0, 1.0]), np.empty(0)

    def roots_since(self, kink: float, end: float, start: float) -> tuple[float, float]:
        """Of the pace from each of two earlier times to a kink."""
        latest, high, low = np.interp([kink, end, start], self.times, self.pace).tolist()
        return math.sqrt(latest - high), math.sqrt(latest - low)

    def default_tol(self, strikes: Array) -> Array:
        return np.minimum(1e-5 * strikes, 1e-3)

    def lines(self, level: int, longest_step: float) -> tuple[Array, Array]:
        """The table of SplitLine; and the lines' weights in a price, its vega, its volga, and the nearest."""
        raise NotImplementedError

    def vols(self, times: Array, spots: Array) -> Array:
        """For each step between the falling `times`, and each spot."""
        return np.zeros((times.size - 1, spots.size))

    def jumps(self, spots: Array, has_barriers: Array) -> tuple[Array | None, Array]:
        """Their generator, and the rate at which they pass a barrier."""
        return None, np.zeros(spots.size)


class StochasticVariance(Dynamics):
    """Heston's model. The lines are densest at zero, and evenly spread in the volatility there."""

    cells, steps, finest_level = 44, 8, 4
    LINES, CONCENTRATION = 12, 2.0
    # The solve across the lines carries short waves to variances too small to damp them, and they would grow.
    # So the implicit variance is at least this share of how far it moves in a step. Von Neumann's analysis
    # needs 0.03, and the order of the scheme is kept.
    DAMPING = 0.06

    def __init__(self, model: Heston, expiry: float) -> None:
        super().__init__(expiry)
        self.model = model
        memory = min(expiry, 1 / model.kappa) if model.kappa else expiry
        mean = model.theta + (model.v0 - model.theta) * math.exp(-model.kappa * expiry)
        typical = max(model.v0, mean, 1e-6)
        self.top = (math.sqrt(typical) + 2.2 * model.sigma * math.sqrt(memory)) ** 2 + typical
        self.deviation = max(math.sqrt(typical * expiry), 1e-7)
        self.reach = 6 * math.sqrt((typical + self.top / 4) * expiry) + self.top * expiry / 8 + self.deviation

    def default_tol(self, strikes: Array) -> Array:
        return 5e-5 * strikes

    def lines(self, level: int, longest_step: float) -> tuple[Array, Array]:
        model, count = self.model, self.LINES << level
        shape = np.sinh(np.arange(count) / count * self.CONCENTRATION * self.LINES / (self.LINES - 1))
        v = self.top * (shape / math.sinh(self.CONCENTRATION)) ** 2
        weights = neighbour_weights(v)
        weights[3, 0], weights[2, -1] = 1 / v[1], -1 / (v[-1] - v[-2])
        own = model.sigma**2 * v * weights[:2] + model.kappa * (model.theta - v) * weights[2:]
        least = self.DAMPING * longest_step * (model.sigma**2 + model.kappa * model.theta)
        damping = np.maximum(min(least, self.top) - v, 0)
        table = np.column_stack([np.sqrt(v), *own, *(model.rho * model.sigma * v * weights[2:]), damping])
        first = min(max(int(np.searchsorted(v, model.v0)) - 2, 0), count - 4)
        value, slope, bend = polynomial_weights(v[first : first + 4] - model.v0)
        readers = np.zeros((4, count))
        readers[:3, first : first + 4] = (
            value,
            2 * math.sqrt(model.v0) * slope,
            2 * slope + 4 * model.v0 * bend,
        )
        readers[3, np.argmin(np.abs(v - model.v0))] = 1
        return table, readers


class OneFactor(Dynamics):
    """Three lines that never meet: for the model's volatility, and for a little less and more."""

    # The lines' distance, as a share of the volatility. A second difference must average over the cells.
    BUMP = 0.01
    # Steps are spread mostly by variance, and a little by time, as in schedule.hpp.
    BY_TIME = 0.2

    def __init__(self, times: Array, totals: Array) -> None:
        """`totals` is the variance up to each of the times."""
        super().__init__(times[-1])
        self.times, self.totals = times, totals
        self.pace = self.BY_TIME * times / times[-1] + (1 - self.BY_TIME) * totals / max(totals[-1], 1e-300)
        self.pace /= self.pace[-1]
        self.deviation = max(math.sqrt(totals[-1]), 1e-4)
        self.reach = DEVIATIONS * self.deviation + 2 * totals[-1]

    def lines(self, level: int, longest_step: float) -> tuple[Array, Array]:
        bump = self.BUMP * max(math.sqrt(self.totals[-1] / self.times[-1]), 1e-3)
        table, offsets = np.zeros((3, 6)), np.array([-bump, 0, bump])
        table[:, 0] = offsets
        return table, np.array(
            [[0, 1, 0], offsets / (2 * bump**2), np.array([1, -2, 1]) / bump**2, [0, 1, 0]]
        )

    def vols(self, times: Array, spots: Array) -> Array:
        variances = np.diff(np.interp(times, self.times, self.totals)) / np.diff(times)
        return np.repeat(np.sqrt(np.maximum(variances, 0))[:, None], spots.size, axis=1)


class Diffusion(OneFactor):
    def __init__(self, vol: Curve, expiry: float) -> None:
        times = np.array([0, *vol._knots_before(expiry), expiry])
        super().__init__(times, np.append(0, np.cumsum(vol(times[1:]) ** 2 * np.diff(times))))
        self.knots = times[1:-1]


class JumpDiffusion(OneFactor):
    def __init__(self, model: Merton, expiry: float) -> None:
        super().__init__(np.array([0, expiry]), np.array([0, model.vol**2 * expiry]))
        self.model, self.intensity, count = model, model.intensity, model.intensity * expiry
        self.compensation = model.intensity * math.expm1(model.jump_mean + model.jump_std**2 / 2)
        variance = self.totals[-1] + count * (model.jump_mean**2 + model.jump_std**2)
        self.deviation = max(math.sqrt(variance), self.deviation)
        # The jumps' matrix is dense, and each jump needs steps.
        self.finest_level = 4 if count < 20 else 3
        # Jumps of nearly one size land between the nodes.
        self.is_smooth = model.jump_std > self.deviation / 20
        # Chernoff's bound on the chance to get there, for payoffs that grow with the spot.
        tilts = np.geomspace(0.1, 100, 40) / self.deviation * np.array([[-1], [1]])
        by_jump = np.expm1(np.minimum(tilts * model.jump_mean + (tilts * model.jump_std) ** 2 / 2, 600))
        cumulants = self.totals[-1] * tilts**2 / 2 + count * by_jump - self.compensation * expiry * tilts
        reaches = (np.maximum(cumulants, 0) + DEVIATIONS**2 / 2) / np.abs(tilts)
        self.reach = float(reaches.min(axis=1).max()) + variance

    def jumps(self, spots: Array, has_barriers: Array) -> tuple[Array | None, Array]:
        """Values are linear in the spot between the nodes, and beyond an end that is no barrier."""
        model, std = self.model, max(self.model.jump_std, 1e-12)
        scores = (np.log(spots / spots[:, None]) - model.jump_mean) / std
        scores[:, [0, -1]] = np.where(has_barriers, scores[:, [0, -1]], [-np.inf, np.inf])
        below = ndtr(scores)
        chances = np.diff(below)
        means = np.diff(ndtr(scores - std)) * (spots * math.exp(model.jump_mean + std**2 / 2))[:, None]
        to_upper = (means - chances * spots[:-1]) / np.diff(spots)
        generator = -np.eye(spots.size)
        generator[:, :-1] += chances - to_upper
        generator[:, 1:] += to_upper
        generator[[0, -1]] = 0
        knocks = np.pad((below[:, 0] + 1 - below[:, -1])[1:-1], 1)
        return model.intensity * generator, model.intensity * knocks


class LocalDiffusion(OneFactor):
    # Within so many standard deviations, the volatility must be defined.
    DEFINED = 5.5
    is_smooth = False

    def __init__(self, model: LocalVol, option: Book) -> None:
        expiry = option.expiry.item()
        self.clock = clock = VarianceClock(model, option.spot.item(), expiry)
        super().__init__(clock.edges, clock.totals)
        (width,), (reach,) = clock.extents(option.expiry, option.log_growth)
        self.knots, self.deviation = clock.restarts(expiry), max(width, 1e-4)
        self.reach = max(reach, DEVIATIONS * self.deviation)

    def vols(self, times: Array, spots: Array) -> Array:
        middles, distances = (times[1:] + times[:-1]) / 2, np.abs(np.log(spots / self.clock.spot))
        near = np.flatnonzero(distances <= max(self.DEFINED * self.deviation, distances.min()))
        everywhere = np.broadcast_to(spots, (middles.size, spots.size))
        vols = self.clock.vols_at(everywhere, middles, slice(near[0], near[-1] + 1))
        return super().vols(times, spots) * vols / np.sqrt(self.clock.pace(middles))[:, None]


def dynamics_of(option: Book) -> Dynamics:
    model, expiry = option.model, option.expiry.item()
    if isinstance(model, Heston):
        return StochasticVariance(model, expiry)
    if isinstance(model, LocalVol):
        return LocalDiffusion(model, option)
    if isinstance(model, Merton) and model.intensity > 0:
        return JumpDiffusion(model, expiry)
    return Diffusion(option.vol if isinstance(option.vol, Curve) else Curve([expiry], option.vol), expiry)
