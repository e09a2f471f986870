"""Equilibria on networks: trade between regions, a power market, and traffic."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ncpcore._support import validate
from ncpcore._support.types import Array, Indices, Sparse
from ncpcore.gallery._example import Example, points
from ncpcore.gallery._grids import linear
from ncpcore.gallery._programs import conditions
from ncpcore.problems import NCP


def _outflow(tails: Indices, heads: Indices, nodes: int) -> Sparse:
    """Takes the flows on the arcs to what leaves each node, less what enters it."""
    identity = sp.eye_array(nodes, format="csc")
    return sp.csr_array(identity[:, tails] - identity[:, heads])


def market(regions: int = 200, asymmetry: float = 0.0) -> Example:
    """A spatial price equilibrium: shipments, then each region's price.

    A region ships to its nine nearest and to one of fifty hubs. With an `asymmetry` up to 1, its demand
    also follows the prices of two neighbours, and the problem is then no program's conditions.
    """
    from scipy.spatial import KDTree

    regions, rng = validate.integer("regions", regions, 10), np.random.default_rng(0)
    asymmetry = validate.number("asymmetry", asymmetry, "[0, 1]")
    sites, own = rng.uniform(size=(regions, 2)), np.arange(regions)
    neighbours = KDTree(sites).query(sites, 10)[1][:, 1:]
    partners = np.column_stack([neighbours, rng.integers(min(regions, 50), size=regions)])
    tails, choices = np.nonzero(partners != own[:, None])
    heads = partners[tails, choices]
    freight = 1 + 30 * np.hypot(*(sites[tails] - sites[heads]).T)
    slopes, demand = rng.uniform(0.5, 3, regions), rng.uniform(10, 100, regions)
    response = sp.diags_array(slopes)
    if asymmetry:  # small enough to keep the market monotone
        cross = -0.1 * asymmetry * rng.uniform(size=2 * regions)
        response = response + sp.coo_array(
            (cross, (np.repeat(own, 2), neighbours[:, :2].ravel())), response.shape
        )
    exports = _outflow(tails, heads, regions)
    M = sp.block_array([[None, exports.T], [-exports, response]])
    return linear("market", "ncpcore", M, np.append(freight, -demand), 0.0, np.inf)


def dispatch(buses: int = 30, hours: int = 24) -> Example:
    """A day-ahead power market, with limits on its lines and a store at every tenth bus.

    Each hour has the outputs, the flows and the stores' levels. The prices, by hour and bus, come last.
    """
    from scipy.spatial import Delaunay

    buses, hours = validate.integer("buses", buses, 10), validate.integer("hours", hours, 1)
    rng, stores = np.random.default_rng(0), buses // 10
    starts, adjacent = Delaunay(rng.uniform(size=(buses, 2))).vertex_neighbor_vertices
    tails = np.repeat(np.arange(buses), np.diff(starts))
    lines = _outflow(tails[tails < adjacent], adjacent[tails < adjacent], buses)
    stored = sp.eye_array(buses, format="csc")[:, ::10][:, :stores]
    now = sp.hstack([sp.eye_array(buses), -lines, -stored])
    earlier = sp.hstack([sp.csr_array((buses, buses + lines.shape[1])), stored])
    balance = sp.kron(sp.eye_array(hours), now, "csr") + sp.kron(sp.eye_array(hours, k=-1), earlier, "csr")
    limits, idle = rng.uniform(10, 40, lines.shape[1]), np.zeros(lines.shape[1] + stores)

    def hourly(*parts: Array) -> Array:
        return np.tile(np.concatenate(parts), hours)

    daily_cycle = 1 + 0.5 * np.sin(2 * np.pi * np.arange(hours) / 24)
    return conditions(
        "dispatch",
        sp.diags_array(hourly(rng.uniform(0, 0.2, buses), idle)),
        hourly(rng.uniform(10, 90, buses), idle),
        balance,
        (daily_cycle[:, None] * rng.uniform(20, 60, buses)).ravel(),
        hourly(np.zeros(buses), -limits, np.zeros(stores)),
        hourly(rng.uniform(50, 160, buses), limits, np.full(stores, 200.0)),
    )


@dataclass(frozen=True)
class _Roads:
    """F is `matrix` x + `offset`, plus each link's travel time in the rows of its flows."""

    matrix: Sparse
    offset: Array
    spread: Sparse  # from links to rows
    free_time: Array
    capacity: Array

    def _loads(self, x: Array) -> Array:
        return x[-self.capacity.size :] / self.capacity

    def F(self, x: Array) -> Array:
        times = self.free_time * (1 + 0.15 * self._loads(x) ** 4)
        return self.matrix @ x + self.offset + self.spread @ times

    def jac(self, x: Array) -> Sparse:
        slopes, links = 0.6 * self.free_time * self._loads(x) ** 3 / self.capacity, self.capacity.size
        return self.matrix + self.spread @ sp.diags_array(
            slopes, offsets=x.size - links, shape=(links, x.size)
        )


def roads(side: int = 5, zones: int = 4) -> Example:
    """Wardrop's equilibrium on a grid of two-way streets, with the Bureau of Public Roads' travel times.

    The unknowns are the flows to each zone, the times to each zone, and the links' totals. Only the totals
    and the times along used routes are unique.
    """
    side, rng = validate.integer("side", side, 2), np.random.default_rng(0)
    zones = validate.integer("zones", zones, 2, side**2)
    path = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    tails, heads = sp.kronsum(path, path).nonzero()
    outflow = _outflow(tails, heads, side**2)
    links, centres = outflow.shape[1], rng.choice(side**2, zones, replace=False)
    balances, trips = [], []
    for centre in centres:
        demand = np.bincount(centres, rng.lognormal(4, 1.2, zones), side**2)
        others = np.delete(np.arange(side**2), centre)
        balances.append(outflow[others])
        trips.append(demand[others])
    balance, copies = sp.block_diag(balances), sp.vstack([sp.eye_array(links)] * zones)
    matrix = sp.block_array(
        [[None, -balance.T, None], [balance, None, None], [-copies.T, None, sp.eye_array(links)]],
        format="csr",
    )
    n = matrix.shape[0]
    model = _Roads(
        matrix,
        np.concatenate([np.zeros(zones * links), -np.concatenate(trips), np.zeros(links)]),
        sp.vstack([copies, sp.csr_array((n - zones * links, links))], format="csr"),
        rng.uniform(0.5, 3, links),
        rng.choice([900.0, 1800, 7200], links),
    )
    lower = np.repeat([0, -np.inf], [n - links, links])
    return Example("roads", NCP(model.F, model.jac, lower=lower), points(n, 0), "ncpcore")
