"""The methods. A solver is a frozen set of parameters; `ncpcore.solve` runs it."""

from ncpcore._run.endings import Stall
from ncpcore.solvers._auto import Auto
from ncpcore.solvers._barrier import BarrierNewton
from ncpcore.solvers._base import Solver, UnsupportedProblem
from ncpcore.solvers._block_pivoting import BlockPivoting
from ncpcore.solvers._chain import Chain, Stage
from ncpcore.solvers._condensed_pivoting import CondensedPivoting
from ncpcore.solvers._dense_newton import DenseNewton
from ncpcore.solvers._derivative_free import DerivativeFreeDescent
from ncpcore.solvers._extragradient import Extragradient
from ncpcore.solvers._friction import FrictionNewton
from ncpcore.solvers._gcp_descent import GCPDescent
from ncpcore.solvers._implicit_lagrangian import ImplicitLagrangianDescent
from ncpcore.solvers._infeasibility import InfeasibilitySearch
from ncpcore.solvers._interior_point import InteriorPoint
from ncpcore.solvers._lemke import Lemke
from ncpcore.solvers._lemke_howson import LemkeHowson
from ncpcore.solvers._linearized import LinearizedNewton
from ncpcore.solvers._logarithmic import LogarithmicNewton
from ncpcore.solvers._multilevel import Multilevel
from ncpcore.solvers._multilevel_newton import MultilevelNewton
from ncpcore.solvers._newton import GlobalizedNewton
from ncpcore.solvers._normal_map import ActiveSetNewton, SmoothedNormalMap
from ncpcore.solvers._projected_cg import ProjectedCG
from ncpcore.solvers._proximal import ProximalPerturbation
from ncpcore.solvers._regularized import RegularizedNewton
from ncpcore.solvers._restarts import Restarts
from ncpcore.solvers._semismooth import SemismoothNewton
from ncpcore.solvers._smoothing import SmoothingNewton
from ncpcore.solvers._sor import ProjectedSOR
from ncpcore.solvers._tridiagonal import TridiagonalPivoting

__all__ = [
    "ActiveSetNewton",
    "Auto",
    "BarrierNewton",
    "BlockPivoting",
    "Chain",
    "CondensedPivoting",
    "DenseNewton",
    "DerivativeFreeDescent",
    "Extragradient",
    "FrictionNewton",
    "GCPDescent",
    "GlobalizedNewton",
    "ImplicitLagrangianDescent",
    "InfeasibilitySearch",
    "InteriorPoint",
    "Lemke",
    "LemkeHowson",
    "LinearizedNewton",
    "LogarithmicNewton",
    "Multilevel",
    "MultilevelNewton",
    "ProjectedCG",
    "ProjectedSOR",
    "ProximalPerturbation",
    "RegularizedNewton",
    "Restarts",
    "SemismoothNewton",
    "SmoothedNormalMap",
    "SmoothingNewton",
    "Solver",
    "Stage",
    "Stall",
    "TridiagonalPivoting",
    "UnsupportedProblem",
]
