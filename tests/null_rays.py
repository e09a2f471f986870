"""Problems whose linear part cancels exactly along a ray, on which F is then left to terms that hardly grow.

A diverging solver follows such a ray, and far out on it rounding hides whether there is a solution.
"""

import numpy as np
import oracle
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import ncpcore as nc

FORMS = ["differences", "pattern", "dense jac", "sparse jac", "operator jac", "GCP", "cone", "LCP"]
BENDS = [
    *oracle.BENDS[2:],
    (lambda m, y: m.cos(y) ** 2, lambda y: -np.sin(2 * y)),
    (lambda m, y: m.log(1 + y * y) / 2, lambda y: y / (1 + y * y)),
    (lambda m, y: (1 + y * y) ** 0.25, lambda y: y / 2 * (1 + y * y) ** -0.75),
    (lambda m, y: m.sin(m.log(1 + y * y)), lambda y: np.cos(np.log(1 + y * y)) * 2 * y / (1 + y * y)),
]


def _problem(form, F, rows, columns, lower):
    def function(x):
        return rows * F(columns * x)

    def jacobian(x):
        return rows[:, None] * F.jacobian(columns * x) * columns

    if form == "LCP":
        return nc.LCP(jacobian(0 * columns), rows * F.q, lower=lower)
    if form == "GCP":
        return nc.GCP(lambda x: columns * x, function)
    if form == "cone":
        return nc.NCP(function, cone=[nc.SecondOrder(3), nc.Nonnegative(rows.size - 3)])
    if form == "pattern":
        return nc.NCP(function, jac_sparsity=sp.csr_array(abs(F.A) + abs(F.B)), lower=lower)
    kind = {"dense jac": np.asarray, "sparse jac": sp.csr_array, "operator jac": aslinearoperator}.get(form)
    return nc.NCP(function, kind and (lambda x: kind(jacobian(x))), lower=lower)


def draw_case(seed, rng):
    """A case, and its ray."""
    form = FORMS[seed % len(FORMS)]
    cone_size = 3 if form == "cone" else 0
    n = int(rng.integers(max(cone_size, 2), 7))
    ray = np.append(1.0, rng.integers(0, 3, n - 1))
    if cone_size:
        ray[1:3] = [(1, 0), (0, 0), (0, -1)][rng.integers(3)]
    A = rng.integers(-2, 3, (n, n)) * (rng.random((n, n)) < rng.choice([0.3, 0.5, 1])) * 1.0
    A[:, 0] -= A @ ray
    B = rng.integers(-1, 2, (n, n)) * (rng.random((n, n)) < rng.choice([1 / n, 0.7])) * float(form != "LCP")
    F = oracle.IntegerMap(A, B, BENDS[rng.integers(len(BENDS))], rng.integers(-2, 3, n) * 1.0)
    decades = rng.choice([0, 0, 2, 6])
    rows, columns = 10 ** rng.uniform(-decades, decades, (2, n))
    rows[:cone_size], columns[:cone_size] = rows[0], columns[0]
    lower, upper = (
        np.full(n, 0.0 if form in ("GCP", "cone") else rng.choice([0, -np.inf])),
        np.full(n, np.inf),
    )
    problem = _problem(form, F, rows, columns, lower)
    return oracle.Case(form, False, problem, None, columns, F, lower, upper, cone_size), ray


def try_far_starts(seed):
    """Offers the verdict points far out on the ray. Returns those that pass, each with its kind."""
    rng = np.random.default_rng(seed)
    case, ray = draw_case(seed, rng)
    offsets = rng.integers(-2, 3, (oracle.FAR_STARTS, ray.size)) * rng.choice([0, 1, rng.random()])
    starts = (10 ** rng.uniform(6, 25, (oracle.FAR_STARTS, 1)) * ray + offsets) / case.columns
    return oracle.passes(case, starts)
