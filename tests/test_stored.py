"""Pickles name module paths, and those of every release must stay loadable."""

import io
import pickle

import numpy as np
import pytest

import ncpcore as nc

RELEASED = {
    "_check_jacobian": "JacobianCheck WrongEntry check_jacobian",
    "_error_bounds": "error_bound",
    "_regions": "Box",
    "_sensitivity": "sensitivity",
    "_solve": "solve",
    "_batch": "solve_many",
    "cones": "Free Nonnegative PSD SecondOrder project smat svec",
    "linalg._direct": "BandedLU DenseLU SparseLU",
    "linalg._frontal": "Multifrontal",
    "linalg._interface": "LinearSolveError",
    "linalg._krylov": "Krylov",
    "solvers._auto": "Auto",
    "solvers._base": "UnsupportedProblem",
    "solvers._gcp_descent": "GCPDescent",
    "solvers._implicit_lagrangian": "ImplicitLagrangianDescent",
    "solvers._lemke": "Lemke",
    "solvers._multilevel": "Multilevel",
}
RENAMED = {"Multifrontal": "Supernodal"}


@pytest.mark.parametrize("module", RELEASED)
def test_released_paths_still_load(module):
    for name in RELEASED[module].split():
        assert pickle.loads(f"cncpcore.{module}\n{name}\n.".encode()).__name__ == RENAMED.get(name, name)


def test_an_ncp_of_the_first_release_still_solves():
    """It holds its bounds as an object of a module that has moved."""
    stream = io.BytesIO()
    pickle.dump(nc.NCP(np.log, lower=[0.5, 2]), stream, 0)
    assert b"ncpcore._sets.box\n" in stream.getvalue()
    problem = pickle.loads(stream.getvalue().replace(b"ncpcore._sets.box\n", b"ncpcore._regions\n"))
    assert nc.solve(problem).x == pytest.approx([1, 2])
