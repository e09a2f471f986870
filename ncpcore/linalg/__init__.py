"""Linear solvers for Newton steps. Pass one, or its name, as a solver's `linear_solver`.

Any object with a `factor` method like that of `LinearSolver` will do.
"""

from ncpcore.linalg._direct import BandedLU, DenseLU, SparseLU
from ncpcore.linalg._interface import LinearSolveError, LinearSolver
from ncpcore.linalg._krylov import Krylov
from ncpcore.linalg._supernodal import Multifrontal, Supernodal

__all__ = [
    "BandedLU",
    "DenseLU",
    "Krylov",
    "LinearSolveError",
    "LinearSolver",
    "Multifrontal",
    "SparseLU",
    "Supernodal",
]
