"""What a user would write or install instead, for the models of tests/models. Each returns its x.

`tol` is the natural residual at which to stop. IPOPT needs CasADi, and libsvm scikit-learn.
"""

import numpy as np
import scipy.sparse as sp
from models import Model, programs
from scipy.linalg import solve as dense_solve
from scipy.sparse.linalg import spsolve

MOST_STEPS = 2000


def _on_free(matrix: np.ndarray, right: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    step, block = np.zeros(right.size), matrix[is_free][:, is_free]
    solve = (lambda A, b: spsolve(A.tocsc(), b)) if sp.issparse(block) else dense_solve
    step[is_free] = solve(block, right[is_free])
    return step


def _is_free(m: Model, x: np.ndarray, f: np.ndarray) -> np.ndarray:
    return ((x > m.lower) | (f < 0)) & ((x < m.upper) | (f > 0)) & (m.lower < m.upper)


def policy_iteration(m: Model, tol: float) -> np.ndarray:
    """Howard's method, which is Newton's on the natural residual."""
    x = m.x0
    for _ in range(MOST_STEPS):
        errors = m.errors(x, f := m.F(x))
        if np.abs(errors).max() <= tol:
            break
        jacobian, is_free = m.jac(x), errors == f
        to_bounds = np.where(is_free, 0, -errors)
        x = x + to_bounds + _on_free(jacobian, -f - jacobian @ to_bounds, is_free)
    return x


def projected_newton(m: Model, tol: float, most_steps: int = MOST_STEPS) -> np.ndarray:
    """On the free unknowns, halving each step until their F falls."""
    x, f = m.x0, m.F(m.x0)
    for _ in range(most_steps):
        if m.residual(x, f) <= tol:
            break
        is_free = _is_free(m, x, f)
        step, before = _on_free(m.jac(x), -f, is_free), np.linalg.norm(f[is_free])
        for halvings in range(31):
            f = m.F(trial := np.clip(x + step / 2**halvings, m.lower, m.upper))
            if np.linalg.norm(f[_is_free(m, trial, f)]) < before:
                break
        x = trial
    return x


def pseudo_time(m: Model, tol: float) -> np.ndarray:
    """Implicit steps of growing length, none of which changes the ice by more than 30% of its height."""
    x, years = m.x0, 100.0
    for _ in range(MOST_STEPS):
        if m.residual(x, f := m.F(x)) <= tol:
            break
        jacobian, is_free, years = m.jac(x), _is_free(m, x, f), 4.5 * years
        step = np.full(x.size, np.inf)
        while np.abs(step).max() > 0.3 * x.max():
            years /= 3
            step = _on_free(jacobian + sp.identity(x.size) / years, -f, is_free)
        x = np.maximum(x + step, m.lower)
    return x


def alternate_minimisation(m: Model, tol: float) -> np.ndarray:
    """It is told the blocks, in each of which the energy is a convex quadratic."""
    x = m.x0.copy()
    for _ in range(MOST_STEPS):
        if m.residual(x) <= tol:
            break
        for block in m.extras["blocks"]:
            M = m.jac(x)[block][:, block]
            part = Model.linear(M, m.F(x)[block] - M @ x[block], x[block], m.lower[block], m.upper[block])
            x[block] = projected_newton(part, tol / 10, 3)
    return x


def polonsky_keer(m: Model, tol: float) -> np.ndarray:
    deflection, heights, load = m.extras["deflection"], -m.q[:-1], -m.q[-1]
    pressure, direction, last_norm = m.x0[:-1], 0.0, np.inf
    for _ in range(MOST_STEPS):
        touches, gap = pressure > 0, deflection(pressure) - heights
        approach = gap[touches].mean()
        gap -= approach
        if np.abs(np.minimum(pressure, gap)).max() <= tol:
            break
        norm = gap[touches] @ gap[touches]
        direction = np.where(touches, gap + norm / last_norm * direction, 0)
        response = deflection(direction)
        length = gap @ direction / ((response - response[touches].mean()) @ direction)
        pressure = np.maximum(pressure - length * direction, 0)
        overlaps = (pressure == 0) & (gap < 0)
        pressure[overlaps], last_norm = -length * gap[overlaps], np.inf if overlaps.any() else norm
        pressure *= load / pressure.sum()
    return np.append(pressure, approach)


def ipopt(m: Model, tol: float) -> np.ndarray:
    """On the game's potential. The time includes building the model."""
    import casadi

    own = m.extras
    motion, offsets, add = (casadi.DM(sp.csc_matrix(own[name])) for name in ("motion", "offsets", "add"))
    n, equations = own["weights"].size, own["initial"].size
    z = casadi.MX.sym("z", n)
    rows = casadi.vertcat(motion @ z - own["initial"], add @ (offsets @ z) ** 2 - 1)
    program = {"x": z, "f": casadi.dot(own["weights"], (z - own["wish"]) ** 2) / 2, "g": rows}
    quiet = {"print_level": 0, "sb": "yes", "tol": tol / 1e4, "bound_relax_factor": 0}
    solver = casadi.nlpsol("game", "ipopt", program, {"ipopt": quiet, "print_time": False})
    most = np.where(np.arange(m.n - n) < equations, 0, np.inf)
    answer = solver(x0=m.x0[:n], lbx=m.lower[:n], ubx=m.upper[:n], lbg=0, ubg=most)
    return np.append(answer["x"].full(), -answer["lam_g"].full())


def libsvm(m: Model, tol: float) -> np.ndarray:
    """From the features. Its kernel is kept in single precision, which limits its residual."""
    from sklearn.svm import SVC

    machine = SVC(C=programs.PENALTY, gamma=programs.BANDWIDTH, tol=tol / 100, cache_size=1000)
    machine.fit(m.extras["features"], m.extras["labels"])
    return np.append(
        np.bincount(machine.support_, np.abs(machine.dual_coef_[0]), m.n - 1), machine.intercept_
    )


def sparse_solve(m: Model, tol: float) -> np.ndarray:
    """Right only where no bound holds."""
    return spsolve(m.M.tocsc(), -m.q)


def petsc(m: Model, tol: float) -> np.ndarray:
    """The reduced-space Newton method with LU factors and its backtracking search."""
    import petsc_peer

    petsc_peer.set_options({"ksp_type": "preonly", "pc_type": "lu"})
    first = m.jac(m.x0 + np.random.default_rng(0).random(m.n)).tocsr()  # where no entry vanishes
    return petsc_peer.solve(m, m.x0, tol, first, is_linear=False)
