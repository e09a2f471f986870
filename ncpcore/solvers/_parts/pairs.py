"""A GCP, or an NCP with f = x - lower and g = F, as the pair (f, g) that two of the papers work on."""

import numpy as np

from ncpcore._run.lifted import LiftedMap
from ncpcore._run.state import Run
from ncpcore._support.types import Array, Matrix


class Pair:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.lifted = run.map if isinstance(run.map, LiftedMap) else None
        self.n = self.lifted.n if self.lifted else run.region.n
        self.x0 = run.x0[: self.n]

    def values(self, x: Array) -> tuple[Array, Array]:
        if self.lifted:
            return self.lifted.pair(x)
        return x - self.run.region.lower, self.run.f0 if x is self.x0 else self.run.evaluate(x)

    def jacobians(self, x: Array, g: Array) -> tuple[Matrix | None, Matrix]:
        """None stands for the identity."""
        if not self.lifted:
            return None, self.run.jacobian(x, g)
        df, dg = self.lifted.pair_jacobians(x)
        if self.run.judge.tol is None:  # the default verdict needs the lifted Jacobian
            self.run.judge.observe(self.report(x, g, g)[0], self.lifted.assemble(df, dg, self.lifted.unit))
        return df, dg

    def report(self, x: Array, f: Array, g: Array, multipliers: Array | None = None) -> tuple[Array, Array]:
        """The point and value for `Run.accept`. On the orthant, g is its own best multiplier."""
        if not self.lifted:
            return x, g
        if self.lifted.on_orthant:
            multipliers = g
        return self.lifted.combine(
            x, np.zeros(self.lifted.C.shape[0]) if multipliers is None else multipliers, f, g
        )
