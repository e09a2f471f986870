"""What a model is, and the difference operators that several share."""

import numpy as np
import scipy.sparse as sp

INF = np.inf
diag = sp.diags


class Model:
    """`M` and `q` are None unless it is linear. `extras` hold what a specialised method must be told."""

    M = q = None

    def __init__(self, F, jac, x0, lower=0.0, upper=INF, **extras):
        self.F, self.jac, self.x0, self.n, self.extras = F, jac, np.asarray(x0, float), len(x0), extras
        self.lower, self.upper = np.full(self.n, lower, float), np.full(self.n, upper, float)

    @classmethod
    def linear(cls, M, q, x0, *bounds, **extras):
        M = sp.csr_matrix(M) if sp.issparse(M) else M
        model = cls(lambda x: M @ x + q, lambda x: M, x0, *bounds, **extras)
        model.M, model.q = M, q
        return model

    def problem(self, *, with_jac=True):
        import ncpcore as nc

        if self.M is not None and with_jac:
            return nc.LCP(self.M, self.q, lower=self.lower, upper=self.upper)
        return nc.NCP(self.F, self.jac if with_jac else None, lower=self.lower, upper=self.upper)

    def errors(self, x, f=None):
        return np.clip(self.F(x) if f is None else f, x - self.upper, x - self.lower)

    def residual(self, x, f=None):
        return float(np.abs(self.errors(x, f)).max())

    def disguised(self, seed=0, decades=1.0):
        """In another order, with other units for x and for F; and the map back to this model's x."""
        rng = np.random.default_rng(seed)
        order, (rows, units) = rng.permutation(self.n), 10 ** rng.uniform(-decades, decades, (2, self.n))
        place = np.argsort(order)

        def restored(y):
            return (units * y)[place]

        def jac(y):
            return diag(rows) @ sp.csr_matrix(self.jac(restored(y)))[order][:, order] @ diag(units)

        x0, lower, upper = (own[order] / units for own in (self.x0, self.lower, self.upper))
        if self.M is not None:
            return Model.linear(jac(x0), rows * self.q[order], x0, lower, upper), restored
        return Model(lambda y: rows * self.F(restored(y))[order], jac, x0, lower, upper), restored


def points(*axes):
    return [own.ravel() for own in np.meshgrid(*axes, indexing="ij")]


def one_sided(m, h):
    """Forward and backward differences on a line, zero where they would leave it."""
    steps = diag([-1.0, 1.0], [0, 1], (m - 1, m)) / h
    return sp.csr_matrix(sp.eye(m, m - 1) @ steps), sp.csr_matrix(sp.eye(m, m - 1, -1) @ steps)


def diffusion(m, h, drift, variance):
    """The upwind generator of a process that is reflected at both ends."""
    forward, backward = one_sided(m, h)
    transport = diag(np.maximum(drift, 0)) @ forward + diag(np.minimum(drift, 0)) @ backward
    return transport + diag(variance * np.ones(m) / (2 * h)) @ (forward - backward)
