"""Find x >= 0 with F(x) >= 0 and x.F(x) = 0, or solve the box, cone or generalized form of that.

>>> import ncpcore as nc
>>> nc.solve(nc.LCP([[2, 1], [1, 2]], [-4, 1])).success
True
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING

try:
    importlib.import_module("ncpcore._kernels")
except ModuleNotFoundError as error:
    if error.name != "ncpcore._kernels":
        raise
    raise ImportError(
        "ncpcore's compiled modules are not built; run `pip install .` or `make install`"
    ) from error

from ncpcore import cones, functions, linalg, line_search
from ncpcore._analysis.check_jacobian import JacobianCheck, check_jacobian
from ncpcore._analysis.error_bounds import error_bound
from ncpcore._analysis.explain import Explanation, explain
from ncpcore._analysis.sensitivity import Sensitivity, sensitivity
from ncpcore._batch import solve_many
from ncpcore._programs import solve_qp
from ncpcore._solve import solve
from ncpcore._stacks import solve_lcps, solve_ncps
from ncpcore.cones import PSD, Free, Nonnegative, SecondOrder, smat, svec
from ncpcore.friction import Friction
from ncpcore.line_search import Armijo, LineSearch, Nonmonotone
from ncpcore.problems import GCP, LCP, NCP
from ncpcore.result import Attempt, History, Iterate, QPResult, Result, StackResult, Status
from ncpcore.solvers import (
    ActiveSetNewton,
    Auto,
    BarrierNewton,
    BlockPivoting,
    Chain,
    CondensedPivoting,
    DenseNewton,
    DerivativeFreeDescent,
    Extragradient,
    FrictionNewton,
    GCPDescent,
    GlobalizedNewton,
    ImplicitLagrangianDescent,
    InfeasibilitySearch,
    InteriorPoint,
    Lemke,
    LemkeHowson,
    LinearizedNewton,
    LogarithmicNewton,
    Multilevel,
    MultilevelNewton,
    ProjectedCG,
    ProjectedSOR,
    ProximalPerturbation,
    RegularizedNewton,
    Restarts,
    SemismoothNewton,
    SmoothedNormalMap,
    SmoothingNewton,
    Solver,
    Stage,
    Stall,
    TridiagonalPivoting,
    UnsupportedProblem,
)
from ncpcore.workspace import Workspace

if TYPE_CHECKING:  # imported on first use, by __getattr__
    from ncpcore import american as american
    from ncpcore import benchmark as benchmark
    from ncpcore import gallery as gallery
    from ncpcore import io as io
    from ncpcore import plot as plot

# Stored pickles name these modules, which have since moved.
sys.modules.update(
    {
        "ncpcore._check_jacobian": sys.modules["ncpcore._analysis.check_jacobian"],
        "ncpcore._error_bounds": sys.modules["ncpcore._analysis.error_bounds"],
        "ncpcore._regions": sys.modules["ncpcore._sets"],
        "ncpcore._sensitivity": sys.modules["ncpcore._analysis.sensitivity"],
        "ncpcore.linalg._frontal": sys.modules["ncpcore.linalg._supernodal"],
    }
)

__version__ = "0.1.0"
__all__ = [
    "GCP",
    "LCP",
    "NCP",
    "PSD",
    "ActiveSetNewton",
    "Armijo",
    "Attempt",
    "Auto",
    "BarrierNewton",
    "BlockPivoting",
    "Chain",
    "CondensedPivoting",
    "DenseNewton",
    "DerivativeFreeDescent",
    "Explanation",
    "Extragradient",
    "Free",
    "Friction",
    "FrictionNewton",
    "GCPDescent",
    "GlobalizedNewton",
    "History",
    "ImplicitLagrangianDescent",
    "InfeasibilitySearch",
    "InteriorPoint",
    "Iterate",
    "JacobianCheck",
    "Lemke",
    "LemkeHowson",
    "LineSearch",
    "LinearizedNewton",
    "LogarithmicNewton",
    "Multilevel",
    "MultilevelNewton",
    "Nonmonotone",
    "Nonnegative",
    "ProjectedCG",
    "ProjectedSOR",
    "ProximalPerturbation",
    "QPResult",
    "RegularizedNewton",
    "Restarts",
    "Result",
    "SecondOrder",
    "SemismoothNewton",
    "Sensitivity",
    "SmoothedNormalMap",
    "SmoothingNewton",
    "Solver",
    "StackResult",
    "Stage",
    "Stall",
    "Status",
    "TridiagonalPivoting",
    "UnsupportedProblem",
    "Workspace",
    "check_jacobian",
    "cones",
    "error_bound",
    "explain",
    "functions",
    "linalg",
    "line_search",
    "sensitivity",
    "smat",
    "solve",
    "solve_lcps",
    "solve_many",
    "solve_ncps",
    "solve_qp",
    "svec",
]


def __getattr__(name: str) -> ModuleType:
    if name in ("american", "benchmark", "cvxpy", "gallery", "io", "jax", "numba", "plot", "pyomo", "torch"):
        return importlib.import_module(f"ncpcore.{name}")
    raise AttributeError(f"module 'ncpcore' has no attribute {name!r}")
