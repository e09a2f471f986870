"""The methods. A solver is a frozen set of parameters; `ncpcore.solve` runs it."""

from ncpcore.solvers._auto import Auto
from ncpcore.solvers._base import Solver, UnsupportedProblem
from ncpcore.solvers._derivative_free import DerivativeFreeDescent
from ncpcore.solvers._gcp_descent import GCPDescent
from ncpcore.solvers._implicit_lagrangian import ImplicitLagrangianDescent
from ncpcore.solvers._interior_point import InteriorPoint
from ncpcore.solvers._lemke import Lemke
from ncpcore.solvers._multilevel import Multilevel
from ncpcore.solvers._regularized import RegularizedNewton
from ncpcore.solvers._semismooth import SemismoothNewton
from ncpcore.solvers._smoothing import SmoothingNewton
from ncpcore.solvers._sor import ProjectedSOR

__all__ = [
    "Auto",
    "DerivativeFreeDescent",
    "GCPDescent",
    "ImplicitLagrangianDescent",
    "InteriorPoint",
    "Lemke",
    "Multilevel",
    "ProjectedSOR",
    "RegularizedNewton",
    "SemismoothNewton",
    "SmoothingNewton",
    "Solver",
    "UnsupportedProblem",
]
