"""Recovers ten firms' costs from their outputs at a Cournot equilibrium.

One reverse derivative of the solution gives the whole gradient of the misfit.
"""

import numpy as np
from scipy.optimize import minimize

import ncpcore as nc

market = nc.gallery.nash()
model = market.problem
assert isinstance(model, nc.NCP)
F, jac = model.F, model.jac


def with_costs(extra: np.ndarray) -> nc.NCP:
    return nc.NCP(lambda x: F(x) + extra, jac)


hidden = np.random.default_rng(0).uniform(-2, 2, 10)
observed = nc.solve(with_costs(hidden), market.x0).x


def misfit(extra: np.ndarray) -> tuple[float, np.ndarray]:
    problem = with_costs(extra)
    result = nc.solve(problem, observed)
    error = result.x - observed
    return float(error @ error) / 2, nc.sensitivity(problem, result).vjp(error)


fit = minimize(misfit, np.zeros(10), jac=True, options={"gtol": 1e-10})
print(f"{fit.nfev} solves; largest error in the costs {np.abs(fit.x - hidden).max():.1e}")
