"""`Auto`'s stages, each with the problems that get it. A test holds the table in docs/solvers.md to this."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from ncpcore.solvers._barrier import BarrierNewton
from ncpcore.solvers._base import Solver
from ncpcore.solvers._block_pivoting import BlockPivoting
from ncpcore.solvers._chain import Chain, Stage
from ncpcore.solvers._condensed_pivoting import CondensedPivoting
from ncpcore.solvers._dense_newton import DenseNewton
from ncpcore.solvers._extragradient import Extragradient
from ncpcore.solvers._friction import FrictionNewton
from ncpcore.solvers._infeasibility import InfeasibilitySearch
from ncpcore.solvers._interior_point import InteriorPoint
from ncpcore.solvers._lemke import Lemke
from ncpcore.solvers._lemke_howson import LemkeHowson
from ncpcore.solvers._linearized import LinearizedNewton
from ncpcore.solvers._logarithmic import LogarithmicNewton
from ncpcore.solvers._multilevel_newton import MultilevelNewton
from ncpcore.solvers._newton import GlobalizedNewton
from ncpcore.solvers._normal_map import ActiveSetNewton, SmoothedNormalMap
from ncpcore.solvers._parts import thresholds as limits
from ncpcore.solvers._parts.diagnosis import Diagnosis, Diagonal, Form, Symmetry
from ncpcore.solvers._parts.pivoting import MOST_BLOCK_PIVOTS
from ncpcore.solvers._parts.views import LARGEST_MADE_DENSE
from ncpcore.solvers._projected_cg import ProjectedCG
from ncpcore.solvers._proximal import ProximalPerturbation
from ncpcore.solvers._restarts import Restarts
from ncpcore.solvers._semismooth import SemismoothNewton
from ncpcore.solvers._tridiagonal import TridiagonalPivoting


class Rule(NamedTuple):
    """A stage, and the problems that get it. `fitted` gives a solver and a budget that depend on them."""

    stage: Stage
    applies: Callable[[Diagnosis], bool]
    fitted: Callable[[Diagnosis], tuple[Solver, int]] | None = None

    def stage_for(self, p: Diagnosis) -> Stage | None:
        if not self.applies(p):
            return None
        own = self.stage
        return own if self.fitted is None else Stage(*self.fitted(p), own.from_best, own.reason)


def _is_small(p: Diagnosis) -> bool:
    if p.is_lifted or p.is_friction or not p.has_compiled_set:
        return False
    if p.is_linear or not p.is_box:
        return p.n <= (limits.LARGEST_SMALL_LCP if p.is_box else limits.LARGEST_SMALL_ON_CONES)
    return p.n <= (limits.LARGEST_SMALL_MODEL if p.is_algebraic else LARGEST_MADE_DENSE)


def _pivots_first(p: Diagnosis) -> bool:
    """Optimality conditions are singular on most active sets. Circuits, with zeros of their own, are not."""
    if p.n <= limits.LARGEST_PIVOTED_BLINDLY or not p.is_box_lcp:
        return p.is_box_lcp
    if p.form is Form.SPARSE and (p.n > limits.LARGEST_PIVOTED or p.suits_multigrid):
        return False
    if p.diagonal is Diagonal.NONNEGATIVE:
        return p.n <= limits.LARGEST_SADDLE_PIVOTED_FIRST and p.symmetry is Symmetry.NONE
    return not _is_nonconvex(p)


def _condenses(p: Diagnosis) -> bool:
    """A plane's factors are cheap, but not a solid's."""
    is_candidate = p.suits_multigrid and not p.is_like_diffusion and p.suits_condensation
    return is_candidate and (p.node_width == 2 or not _has_energy(p))


def _is_line(p: Diagnosis) -> bool:
    is_candidate = p.is_linear and p.suits_multigrid and p.matrix.nnz <= 3 * p.n and p.positive_share == 0
    return is_candidate and p.line_order is not None


def _has_energy(p: Diagnosis) -> bool:
    return p.is_symmetric_operator or p.node_width > 0 or p.has_mixed_signs


def _needs_sweeps(p: Diagnosis) -> bool:
    return p.symmetric is not None and (p.node_width > 0 or not p.has_mixed_signs) and p.is_dear_to_factor


def _may_be_monotone(p: Diagnosis) -> bool:
    return p.has_compiled_set and p.diagonal in (Diagonal.POSITIVE, Diagonal.NONNEGATIVE)


def _interior_point_leads(p: Diagnosis) -> bool:
    """On these it serves a warm start too."""
    if not p.is_box:
        return (p.is_linear or p.n > limits.LARGEST_SMALL_ON_CONES) and _may_be_monotone(p)
    is_large = p.n > (limits.LARGEST_PIVOTED_BLINDLY if p.is_linear else LARGEST_MADE_DENSE)
    if is_large and p.form is Form.DENSE:
        return not p.is_linear and p.is_program and p.is_saddle
    return is_large and p.form is Form.SPARSE and p.is_saddle


def _suits_newton(p: Diagnosis) -> bool:
    return p.n > LARGEST_MADE_DENSE and p.is_box and not p.is_lifted and p.form is not Form.OPERATOR


def _newton_leads(p: Diagnosis) -> bool:
    if not _suits_newton(p) or p.domain is not None:
        return False
    return _is_nonconvex(p) if p.is_linear else not _interior_point_leads(p)


def _is_nonconvex(p: Diagnosis) -> bool:
    return p.n > LARGEST_MADE_DENSE and p.diagonal is Diagonal.NEGATIVE and p.energy_weights is not None


def _is_explicit_lcp(p: Diagnosis) -> bool:
    return p.is_linear and p.form is not Form.OPERATOR


def _suits_lemke(p: Diagnosis) -> bool:
    return p.is_box_lcp and p.n <= limits.LARGEST_FOR_LEMKE


def _suits_linearizing(p: Diagnosis) -> bool:
    if not p.is_box or p.is_linear or p.form is Form.OPERATOR or _is_small(p):
        return False
    return p.n <= (limits.LARGEST_FOR_LEMKE if p.form is Form.DENSE else LARGEST_MADE_DENSE)


def _suits_semismooth(p: Diagnosis) -> bool:
    return p.is_box and not p.is_box_lcp


def _is_retried(p: Diagnosis) -> bool:
    return p.n <= limits.LARGEST_RETRIED


def _pivots(p: Diagnosis) -> int:
    """Far more than the n or so that a solvable problem takes."""
    return 50 * p.n + 1000


def _semismooth(scaling: str, p: Diagnosis) -> tuple[Solver, int]:
    """A free boundary may have to cross a mesh, a layer at a time."""
    layers = math.isqrt(p.n)
    # A nonmonotone search lets a steep F throw x back and forth.
    search = "nonmonotone" if p.is_linear else "armijo"
    return SemismoothNewton(line_search=search, scaling=scaling, patience=10 + layers // 10), 600 + 6 * layers


def _smoothing(scaling: str, p: Diagnosis) -> tuple[Solver, int]:
    return SmoothedNormalMap(1.0 if p.is_linear else 0.1, scaling=scaling), 200


def _restarts(p: Diagnosis) -> tuple[Solver, int]:
    stages = [Stage(Lemke(certify=False), _pivots(p))] * _suits_lemke(p)
    stages += [Stage(SemismoothNewton(line_search="armijo", scaling="plain", patience=5), 50)] * p.is_box
    stages += [Stage(SmoothedNormalMap(0.1), 40)] * (not (p.is_linear and p.is_box))
    count = limits.MANY_RESTARTS if p.n <= limits.LARGEST_OFTEN_RESTARTED else limits.FEW_RESTARTS
    return Restarts(Chain(stages), count), 30 * _pivots(p)


_LEMKE, _INTERIOR_POINT = Lemke(scaling="largest", certify=False), InteriorPoint(certify=False)
_BY_CYCLES, _BY_SWEEPS = (ProjectedCG(own, yields_to_factors=True) for own in ("multigrid", "sweeps"))

BY_STRUCTURE = (
    Rule(Stage(FrictionNewton(), reason="Coulomb friction"), lambda p: p.is_friction),
    Rule(
        Stage(DenseNewton(), reason="a small algebraic model whose bounds keep its equations defined"),
        lambda p: p.domain is not None and _is_small(p),
        lambda p: (DenseNewton(p.domain), 150),
    ),
    Rule(Stage(DenseNewton(), reason="a small NCP"), lambda p: not p.is_linear and _is_small(p)),
    Rule(Stage(LemkeHowson(), reason="a two-player game"), lambda p: p.is_game),
    Rule(
        Stage(
            ProjectedCG(), 500, reason="a large dense or matrix-free LCP, symmetric but for a few equations"
        ),
        lambda p: p.n > limits.LARGEST_PIVOTED and p.form is not Form.SPARSE and p.bordered is not None,
    ),
    Rule(
        Stage(BlockPivoting(), MOST_BLOCK_PIVOTS, reason="a dense or small LCP, unless it is a saddle point"),
        _pivots_first,
    ),
    Rule(Stage(DenseNewton(), 15, reason="a small LCP"), lambda p: _is_explicit_lcp(p) and _is_small(p)),
    Rule(
        Stage(TridiagonalPivoting(), reason="a large diffusion on a line"),
        _is_line,
    ),
    Rule(
        Stage(CondensedPivoting(), 3, reason="a large sparse LCP with few bounds, as in plane contact"),
        _condenses,
    ),
    Rule(
        Stage(_BY_SWEEPS, reason="a large symmetric LCP with nodes or mixed signs; a symmetric operator"),
        _has_energy,
        lambda p: (_BY_CYCLES, 100) if p.node_width else (_BY_SWEEPS, 2000),
    ),
    Rule(
        Stage(MultilevelNewton(), 300, reason="a large sparse LCP with a positive diagonal, or a mesh"),
        lambda p: p.is_linear and p.suits_multigrid,
    ),
)
GENERAL = (
    Rule(
        Stage(BarrierNewton(), reason="a large program's conditions that are not convex"),
        lambda p: _suits_newton(p) and p.is_nonconvex_program,
    ),
    Rule(
        Stage(GlobalizedNewton(), reason="a large NCP with bounds, but no saddle point; a nonconvex LCP"),
        _newton_leads,
    ),
    Rule(
        Stage(GlobalizedNewton(damps=False), 40, reason="a large saddle point that cannot be monotone"),
        lambda p: _suits_newton(p) and p.has_unpaired_constraint,
    ),
    Rule(Stage(_BY_SWEEPS, 2000, reason="a symmetric LCP that is too dear to factor"), _needs_sweeps),
    Rule(
        Stage(Extragradient(), 1000, reason="any large problem that is too dear to factor"),
        lambda p: not _is_retried(p) and p.is_dear_to_factor,
    ),
    Rule(
        Stage(ActiveSetNewton(), 12, reason="an LCP with a start, unless it is a saddle point or on cones"),
        lambda p: p.is_warm and _is_explicit_lcp(p) and not _interior_point_leads(p),
    ),
    Rule(
        Stage(
            _INTERIOR_POINT,
            300,
            reason="an LCP with bounds; a large saddle point; cones that may be monotone",
        ),
        lambda p: p.is_box_lcp or _interior_point_leads(p),
        lambda p: (_INTERIOR_POINT, 300 if _interior_point_leads(p) else 150),
    ),
    Rule(
        Stage(LogarithmicNewton(), reason="a large algebraic model whose bounds keep its equations defined"),
        lambda p: p.domain is not None and not _is_small(p),
        lambda p: (LogarithmicNewton(*p.domain or ()), 150),
    ),
    Rule(
        Stage(LinearizedNewton(), 180, reason="a large dense NCP with bounds; a dense or small GCP"),
        _suits_linearizing,
    ),
    Rule(
        Stage(SemismoothNewton(), reason="an NCP or an operator with bounds; a GCP"),
        _suits_semismooth,
        functools.partial(_semismooth, "largest"),
    ),
    Rule(Stage(InfeasibilitySearch(), 1, reason="an LCP with bounds"), lambda p: p.is_box_lcp),
    Rule(
        Stage(GlobalizedNewton(), reason="any other large NCP with bounds, or symmetric LCP"),
        lambda p: (
            _suits_newton(p) and not _newton_leads(p) and (not p.is_linear or p.energy_weights is not None)
        ),
    ),
    Rule(
        Stage(_LEMKE, reason="an LCP with bounds, up to n = 1,500"),
        _suits_lemke,
        lambda p: (_LEMKE, _pivots(p)),
    ),
    Rule(
        Stage(SmoothedNormalMap(), reason="any problem, since it survives singular Jacobians"),
        lambda p: True,
        functools.partial(_smoothing, "largest"),
    ),
    Rule(Stage(SmoothedNormalMap(None), 60, True, "any problem, from the best point so far"), lambda p: True),
    Rule(
        Stage(InfeasibilitySearch(), 1, reason="an LCP on cones, where the search is dearer"),
        lambda p: _is_explicit_lcp(p) and not p.is_box,
    ),
    Rule(
        Stage(SemismoothNewton(), reason="as before, in another scaling, up to n = 5,000"),
        lambda p: _is_retried(p) and _suits_semismooth(p),
        functools.partial(_semismooth, "geometric"),
    ),
    Rule(
        Stage(SmoothedNormalMap(), reason="as before, in another scaling, up to n = 5,000"),
        _is_retried,
        functools.partial(_smoothing, "geometric"),
    ),
    Rule(
        Stage(_INTERIOR_POINT, 100, reason="any other NCP that may be monotone"),
        lambda p: not (p.is_linear or _interior_point_leads(p)) and _may_be_monotone(p),
    ),
    Rule(
        Stage(
            ProximalPerturbation(), 1600, reason="to leave a local minimum, where pseudo-time was not tried"
        ),
        lambda p: p.is_linear or not _suits_newton(p),
    ),
    Rule(Stage(Restarts(), reason="any problem, up to n = 5,000"), _is_retried, _restarts),
)
