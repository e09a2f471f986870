"""Other libraries' solvers as functions (problem, x0) -> x. They also show how to write such a one."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from ncpcore._support.extras import require
from ncpcore._support.types import Array
from ncpcore.functions import FischerBurmeister, NCPFunction
from ncpcore.problems import LCP, NCP, Problem
from ncpcore.solvers import UnsupportedProblem


@dataclass(frozen=True)
class ScipyRoot:
    """`scipy.optimize.root` on the box form of an NCP function. It is given no derivatives."""

    method: str = "hybr"
    function: NCPFunction = field(default_factory=FischerBurmeister)
    tol: float = 1e-12

    def __call__(self, problem: Problem, x0: Array) -> Any:
        from scipy.optimize import root

        if not isinstance(problem, LCP | NCP) or problem.cone is not None:
            raise UnsupportedProblem("ScipyRoot takes an LCP or NCP with bounds")

        def equation(x: Array) -> Array:
            return self.function.box(x, problem.F(x.copy()), problem.lower, problem.upper)

        return root(equation, x0, method=self.method, tol=self.tol)


@dataclass(frozen=True)
class QuantEconLemke:
    """`quantecon.optimize.lcp_lemke`. Its first call compiles it, so time it with `repeats` of 3 or more."""

    def __call__(self, problem: Problem, x0: Array) -> Array:
        if not isinstance(problem, LCP) or problem.lower.any() or np.isfinite(problem.upper).any():
            raise UnsupportedProblem("QuantEconLemke takes an LCP with x >= 0")
        M = problem.M.toarray() if sp.issparse(problem.M) else problem.M @ np.eye(problem.n)
        return require("quantecon.optimize", "quantecon").lcp_lemke(M, problem.q.copy()).z
