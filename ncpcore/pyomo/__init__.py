"""Importing this module registers ``SolverFactory("ncpcore")`` for square `pyomo.mpec` models."""

from ncpcore._support.extras import require

require("pyomo.environ", "pyomo")

from ncpcore.pyomo._solver import PyomoSolver  # noqa: E402

__all__ = ["PyomoSolver"]
