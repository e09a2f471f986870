"""Small integer problems in disguise, and a judge of their answers that works in 400-digit arithmetic.

The solver sees a problem with rescaled rows and unknowns. The judge sees the integer one, whose data are
about 1, and asks for a small natural residual there. It shares no code with the package.
"""

from dataclasses import dataclass

import mpmath
import numpy as np
import scipy.sparse as sp

import ncpcore as nc

FORMS = ["dense LCP", "sparse LCP", "NCP", "NCP with jac", "GCP", "cone LCP", "cone NCP"]
SHARES = [0.27, 0.2, 0.17, 0.27, 0.03, 0.03, 0.03]
LARGEST_RESIDUAL = 1e-6
FAR_STARTS, HUGE = 10, 1e3
# A few hundred units in the last place.
ROUNDING = 1e-13
# Each bend as a function of a module of elementary functions, with its slope.
BENDS = [
    (lambda m, y: y * y / 4, lambda y: y / 2),
    (lambda m, y: y**3 / 8, lambda y: 3 * y * y / 8),
    (lambda m, y: m.tanh(y), lambda y: 1 - np.tanh(y) ** 2),
    (lambda m, y: m.sin(y) / 2, lambda y: np.cos(y) / 2),
    (lambda m, y: 1 / (1 + y * y), lambda y: -2 * y / (1 + y * y) ** 2),
]


@dataclass
class IntegerMap:
    """y -> A y + B bend(y) + q."""

    A: np.ndarray
    B: np.ndarray
    bend: tuple
    q: np.ndarray

    @classmethod
    def draw(cls, n, rng, is_linear):
        largest = rng.choice([1, 1, 2, 3])
        A = rng.integers(-largest, largest + 1, (n, n)) * (rng.random((n, n)) < rng.choice([0.5, 1]))
        is_bent = not is_linear and rng.random() < 0.6
        B = rng.integers(-1, 2, (n, n)) * (rng.random((n, n)) < is_bent / n)
        return cls(A * 1.0, B * 1.0, BENDS[rng.integers(len(BENDS))], rng.integers(-2, 3, n) * 1.0)

    def plant(self, y, value):
        self.q = self.q + (value - self(y))

    def __call__(self, y):
        return self.A @ y + self.q + (self.B @ self.bend[0](np, y) if self.B.any() else 0)

    def jacobian(self, y):
        return self.A + (self.B * self.bend[1](y) if self.B.any() else 0)

    def exactly(self, y):
        bent = [
            self.bend[0](mpmath, value) if used else 0 for value, used in zip(y, self.B.any(0), strict=True)
        ]
        rows = zip(self.A.tolist(), self.B.tolist(), self.q.tolist(), strict=True)
        return [mpmath.fdot(a, y) + mpmath.fdot(b, bent) + q for a, b, q in rows]


def _second_order_projection(v):
    norm = mpmath.norm(v[1:])
    if norm <= v[0]:
        return v
    axis = max(v[0] + norm, 0) / 2
    return [axis] + [axis * entry / norm if axis else 0 for entry in v[1:]]


@dataclass
class Case:
    form: str
    is_planted: bool
    problem: object
    x0: np.ndarray | None
    columns: np.ndarray
    F: IntegerMap
    lower: np.ndarray
    upper: np.ndarray
    cone_size: int = 0  # the leading unknowns that form a second-order cone
    f: IntegerMap | None = None  # of a GCP, whose g is F

    def _errors(self, y):
        first = self.f.exactly(y) if self.f else y
        z = [a - b for a, b in zip(first, self.F.exactly(y), strict=True)]
        bounds = zip(z, self.lower.tolist(), self.upper.tolist(), strict=True)
        nearest = [min(max(value, low), high) for value, low, high in bounds]
        if self.cone_size:
            nearest[: self.cone_size] = _second_order_projection(z[: self.cone_size])
        return mpmath.matrix([a - b for a, b in zip(first, nearest, strict=True)])

    def _errors_near(self, x, changes):
        """Where each unknown has changed by that share of itself."""
        parts = zip(x.tolist(), self.columns.tolist(), changes, strict=True)
        return self._errors([mpmath.mpf(a) * b * (1 + change) for a, b, change in parts])

    @mpmath.workdps(400)
    def residual(self, x):
        return float(mpmath.norm(self._errors_near(x, [0] * x.size), "inf"))

    @mpmath.workdps(400)
    def is_rounded_solution(self, x):
        """Whether Gauss and Newton's method finds an exact solution within ROUNDING of each unknown."""
        n, step = x.size, mpmath.mpf(10) ** -200
        changes, slopes = mpmath.zeros(n, 1), mpmath.zeros(n)
        for _ in range(20):
            errors = self._errors_near(x, changes)
            if mpmath.norm(errors) < 1e-40:
                return True
            for j in range(n):
                slopes[:, j] = (self._errors_near(x, changes + step * mpmath.eye(n)[:, j]) - errors) / step
            changes -= mpmath.lu_solve(slopes.T * slopes + step * mpmath.eye(n), slopes.T * errors)
            if mpmath.norm(changes, "inf") > ROUNDING:
                break
        return False

    def allowed_residual(self, x):
        """Where the huge unknowns meet no constant, no size of theirs is wrong, and errors are relative."""
        y = np.abs(x * self.columns)
        for own in filter(None, (self.F, self.f)):
            has_huge = (np.abs(own.A) + np.abs(own.B)) @ (y > HUGE) > 0
            if own(0 * y)[has_huge].any():
                return LARGEST_RESIDUAL
        return max(LARGEST_RESIDUAL, 1e-9 * y.max())


def _bounds(n, rng, is_boxed):
    lower, upper = np.zeros(n), np.full(n, np.inf)
    if is_boxed:
        lower = rng.choice([0, 0, -1, 1, -np.inf], n)
        upper = np.where(rng.random(n) < 0.3, np.maximum(lower, 0) + rng.integers(0, 4, n), np.inf)
    return lower, upper


def _cone_pair(rng):
    """Complementary integer points of the second-order cone of size three."""
    edge = np.array([[1.0, 1, 0], [1, 0, -1], [5, 3, 4], [5, -4, 3]])[rng.integers(4)]
    inside, mirrored = edge + np.array([1, 0, 0]), edge * [1, -1, -1]
    pairs = [(edge, mirrored), (inside, 0 * edge), (0 * edge, inside), (edge, 0 * edge), (0 * edge, edge)]
    return pairs[rng.integers(len(pairs))]


def form_of(seed):
    return str(np.random.default_rng(seed).choice(FORMS, p=SHARES))


def draw_case(seed):
    rng = np.random.default_rng(seed)
    form, is_planted = str(rng.choice(FORMS, p=SHARES)), rng.random() < 0.7
    cone_size = 3 if "cone" in form else 0
    n = int(rng.integers(max(cone_size, 1), 6))
    F = IntegerMap.draw(n, rng, "LCP" in form)
    lower, upper = _bounds(n, rng, form != "GCP" and not cone_size and rng.random() < 0.3)
    z = rng.integers(-3, 4, n) * 1.0
    y = np.clip(z, lower, upper)
    value = (y - z) * (rng.random(n) < 0.7)
    if cone_size:
        y[:3], value[:3] = _cone_pair(rng)
    decades = rng.choice([0, 0, 2, 6])
    rows, columns, more_rows = 10 ** rng.uniform(-decades, decades, (3, n))
    rows[:cone_size], columns[:cone_size] = rows[0], columns[0]
    f = None
    if form == "GCP":
        f = IntegerMap.draw(n, rng, True)
        f.A = np.eye(n) + f.A * (rng.random((n, n)) < 0.3)
        point = rng.integers(-2, 3, n) * 1.0
        if is_planted:
            f.plant(point, y)
        y = point
    if is_planted:
        F.plant(y, value)
    region = {"lower": lower / columns, "upper": upper / columns}
    if cone_size:
        region = {"cone": [nc.SecondOrder(3), nc.Nonnegative(n - 3)]}
    if "LCP" in form:
        M = rows[:, None] * F.A * columns
        problem = nc.LCP(sp.csr_array(M) if "sparse" in form else M, rows * F.q, **region)
    elif f:
        problem = nc.GCP(lambda x: more_rows * f(columns * x), lambda x: rows * F(columns * x))
    else:
        jac = (lambda x: rows[:, None] * F.jacobian(columns * x) * columns) if "jac" in form else None
        problem = nc.NCP(lambda x: rows * F(columns * x), jac, **region)
    x0 = rng.uniform(0, rng.choice([0, 2, 2, 10]), n) / columns
    return Case(form, is_planted, problem, x0, columns, F, lower, upper, cone_size, f)


@dataclass(frozen=True)
class Outcome:
    seed: int
    form: str
    is_planted: bool
    test: str | None
    is_false: bool

    @property
    def success(self):
        return self.test is not None


def try_case(seed):
    """Failures take nearly all the time, so steps are limited. A run that is cut short is not solved."""
    case = draw_case(seed)
    result = nc.solve(case.problem, case.x0, max_iter=1000 if case.is_planted or seed % 100 == 0 else 50)
    is_false = result.success and not case.residual(result.x) <= LARGEST_RESIDUAL
    is_false |= case.is_planted and result.status is nc.Status.INFEASIBLE
    return Outcome(seed, case.form, case.is_planted, result.test, is_false)


def far_starts(case, rng):
    """A small point, plus a huge multiple of an integer ray along which the terms may cancel."""
    n = case.columns.size
    for _ in range(FAR_STARTS):
        ray = rng.integers(-1 if np.isinf(case.lower).any() or case.cone_size or case.f else 0, 3, n)
        offset = rng.integers(-2, 3, n) * rng.choice([0, 0.5, 1, rng.random()])
        yield (
            offset + ray * rng.choice([1, rng.uniform(1, 10)]) * 10.0 ** rng.integers(4, 26)
        ) / case.columns


def kind_of_pass(case, result):
    """Far out, two kinds of point have a large exact residual and are no false pass."""
    if case.residual(result.x) <= case.allowed_residual(result.x):
        return "solution"
    if result.residual == 0:
        return "zero of the given F"
    return "rounded solution" if case.is_rounded_solution(result.x) else "false"


def passes(case, starts):
    """Offers the verdict hostile points, with no step allowed. Returns those that pass, with their kinds."""
    results = (nc.solve(case.problem, x0, max_iter=0) for x0 in starts)
    return [(kind_of_pass(case, result), result.x) for result in results if result.success]


def try_far_starts(seed):
    case = draw_case(seed)
    return passes(case, far_starts(case, np.random.default_rng(seed)))
