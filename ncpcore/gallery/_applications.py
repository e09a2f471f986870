"""A semidefinite problem and a traffic equilibrium."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.cones import PSD, Free, svec
from ncpcore.gallery._example import Example, points
from ncpcore.problems import LCP, NCP


def nearest_correlation(matrix: ArrayLike | None = None) -> Example:
    """The correlation matrix nearest to `matrix`: its `svec`, then a multiplier for each diagonal entry.

    The default is Higham's 3 x 3 example.
    """
    target = (
        np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1.0]])
        if matrix is None
        else validate.real_array("matrix", matrix)
    )
    packed, order = svec(target), len(target)
    identity = svec(np.eye(order))
    diagonal = sp.eye_array(packed.size, format="csr")[np.flatnonzero(identity)]
    M = sp.block_array([[sp.eye_array(packed.size), -diagonal.T], [diagonal, None]])
    problem = LCP(M, -np.concatenate([packed, np.ones(order)]), cone=[PSD(order), Free(order)])
    nearest = svec([[1, 0.7607, 0.1573], [0.7607, 1, 0.7607], [0.1573, 0.7607, 1]])
    known = (np.append(nearest, [np.nan] * 3),) if matrix is None else ()
    source = "Higham's nearest correlation matrix problem"
    return Example("nearest_correlation", problem, (np.append(identity, np.zeros(order)),), source, known)


@dataclass(frozen=True)
class _Traffic:
    """Unknowns: the flow on each route, then the least cost of each trip."""

    links: Array  # link x route
    trips: Array  # trip x route
    free_time: Array
    capacity: Array
    tolls: Array
    demand: Array
    impatience: float = 0.05

    def _times(self, flows: Array) -> tuple[Array, Array]:
        load = self.links @ flows / self.capacity
        return (
            self.free_time * (1 + 0.15 * load**4)
        ) @ self.links, 0.6 * self.free_time * load**3 / self.capacity

    def F(self, x: Array) -> Array:
        flows, costs = np.split(x, [self.tolls.size])
        time, _ = self._times(flows)
        return np.concatenate(
            [
                time + self.impatience * time**2 + self.tolls - costs @ self.trips,
                self.trips @ flows - self.demand,
            ]
        )

    def jac(self, x: Array) -> Array:
        time, slopes = self._times(x[: self.tolls.size])
        congestion = (1 + 2 * self.impatience * time)[:, None] * (self.links.T * slopes) @ self.links
        return np.block([[congestion, -self.trips.T], [self.trips, np.zeros((self.demand.size,) * 2)]])


def traffic(blocks: int = 3, seed: int = 0) -> Example:
    """Wardrop equilibrium on a one-way street grid, with costs that do not add up over links.

    A route costs its time, plus a multiple of that time squared, plus a toll that is capped by route.
    """
    generator = np.random.default_rng(seed)
    side = validate.integer("blocks", blocks, 2, 7)
    journeys = [((0, 0), (side, side)), ((1, 0), (side, side - 1)), ((0, 1), (side - 1, side))]
    routes, trip_of = [], []
    for trip, (origin, end) in enumerate(journeys):
        length = sum(end) - sum(origin)
        for turns in itertools.combinations(range(length), end[0] - origin[0]):
            place, used = list(origin), np.zeros((side + 1, side + 1, 2))
            for move in range(length):
                axis = 0 if move in turns else 1
                used[place[0], place[1], axis] = 1
                place[axis] += 1
            routes.append(used.ravel())
            trip_of.append(trip)
    links = np.array(routes).T
    free_time, capacity, toll = generator.uniform([1, 2, 0], [3, 5, 1], (len(links), 3)).T
    model = _Traffic(
        links,
        np.eye(3)[trip_of].T,
        free_time,
        capacity,
        np.minimum(toll @ links, side),
        np.array([8, 4, 4.0]),
    )
    source = "after Gabriel and Bernstein's nonadditive model, with random data"
    return Example("traffic", NCP(model.F, model.jac), points(len(routes) + 3, 1), source)
