"""The order of attempts: a condition, a method, and a budget of steps for n unknowns."""

from ncpcore.solvers._auto import methods as m
from ncpcore.solvers._auto.diagnosis import Diagnosis, Diagonal, Form, Symmetry
from ncpcore.solvers._auto.newton import lemke_pivots
from ncpcore.solvers._auto.runner import Row
from ncpcore.solvers._auto.thresholds import (
    LARGEST_FOR_LEMKE,
    LARGEST_PIVOTED,
    LARGEST_PIVOTED_BLINDLY,
    LARGEST_RETRIED,
    LARGEST_SADDLE_PIVOTED_FIRST,
    LARGEST_SMOOTHED_FIRST,
)
from ncpcore.solvers._parts.pivoting import MOST_BLOCK_PIVOTS
from ncpcore.solvers._parts.scaling import KINDS
from ncpcore.solvers._parts.views import LARGEST_MADE_DENSE


def _suits_block_pivoting(p: Diagnosis) -> bool:
    """Optimality conditions are singular on most active sets. Circuits, with zeros of their own, are not."""
    if not p.is_box_lcp or (p.form is Form.SPARSE and (p.n > LARGEST_PIVOTED or p.suits_multigrid)):
        return False
    return p.diagonal is not Diagonal.NONNEGATIVE or p.symmetry is Symmetry.NONE


def _lets_interior_point_lead(p: Diagnosis) -> bool:
    return p.n > LARGEST_SADDLE_PIVOTED_FIRST and p.diagonal is Diagonal.NONNEGATIVE


def _pivots_first(p: Diagnosis) -> bool:
    if p.n <= LARGEST_PIVOTED_BLINDLY:
        return p.is_box_lcp
    return _suits_block_pivoting(p) and not _lets_interior_point_lead(p)


def _pivots_later(p: Diagnosis) -> bool:
    return _suits_block_pivoting(p) and _lets_interior_point_lead(p)


def _is_large_saddle(p: Diagnosis) -> bool:
    """The interior-point method goes first on these, and serves a warm start too."""
    is_large = p.n > (LARGEST_PIVOTED_BLINDLY if p.is_linear else LARGEST_MADE_DENSE)
    return p.is_box and is_large and p.form is Form.SPARSE and p.is_saddle


def _may_be_monotone(p: Diagnosis) -> bool:
    return p.has_compiled_set and p.diagonal in (Diagonal.POSITIVE, Diagonal.NONNEGATIVE)


def _is_monotone_on_cones(p: Diagnosis) -> bool:
    return not p.is_box and (p.is_linear or p.n > LARGEST_SMOOTHED_FIRST) and _may_be_monotone(p)


def _is_other_monotone_ncp(p: Diagnosis) -> bool:
    return not (p.is_linear or _is_large_saddle(p) or _is_monotone_on_cones(p)) and _may_be_monotone(p)


def _needs_sweeps(p: Diagnosis) -> bool:
    """After multigrid has failed, where they have not had their turn."""
    return p.symmetric is not None and (p.node_width > 0 or not p.has_mixed_signs) and p.is_dear_to_factor


def _suits_lemke(p: Diagnosis) -> bool:
    return p.is_box_lcp and p.n <= LARGEST_FOR_LEMKE


def _suits_linearizing(p: Diagnosis) -> bool:
    """With pivoting on a dense Jacobian."""
    if not p.is_box or p.is_linear or p.form is Form.OPERATOR:
        return False
    return p.n <= (LARGEST_FOR_LEMKE if p.form is Form.DENSE else LARGEST_MADE_DENSE)


def _condenses_first(p: Diagnosis) -> bool:
    return p.suits_multigrid and not p.is_like_diffusion and p.suits_condensation


def _is_sparse_ncp(p: Diagnosis) -> bool:
    return p.is_box and not p.is_linear and p.form is Form.SPARSE and p.n > LARGEST_MADE_DENSE


def _is_explicit_lcp(p: Diagnosis) -> bool:
    return p.is_linear and p.form is not Form.OPERATOR


def _rescaled(row: Row, scaling: str) -> Row:
    return Row(lambda p: p.n <= LARGEST_RETRIED and row.condition(p), row.method, row.budget, scaling)


_BY_STRUCTURE = [
    Row(_pivots_first, m.BLOCK_PIVOTING, lambda n: MOST_BLOCK_PIVOTS),
    Row(lambda p: p.is_symmetric_operator, m.PRODUCTS, lambda n: 2000),
    # A plane's factors are cheap, so there condensation goes first.
    Row(lambda p: p.node_width == 3, m.CYCLES, lambda n: 100),
    Row(lambda p: p.node_width == 0 and p.has_mixed_signs, m.SWEEPS, lambda n: 2000),
    Row(_condenses_first, m.CONDENSATION, lambda n: 3),
    Row(lambda p: p.node_width == 2, m.CYCLES, lambda n: 100),
    Row(lambda p: p.suits_multigrid, m.MULTILEVEL, lambda n: 300),
    Row(lambda p: p.suits_condensation and p.is_like_diffusion, m.CONDENSATION, lambda n: 3),
]
_SHORT_CUTS = [
    Row(_needs_sweeps, m.SWEEPS, lambda n: 2000),
    Row(lambda p: p.n > LARGEST_RETRIED and p.is_dear_to_factor, m.EXTRAGRADIENT, lambda n: 1000),
    Row(lambda p: _is_large_saddle(p) or _is_monotone_on_cones(p), m.INTERIOR_POINT, lambda n: 300),
    Row(lambda p: p.is_warm and _is_explicit_lcp(p), m.ACTIVE_SETS, lambda n: 12),
    Row(lambda p: p.is_warm and p.is_box_lcp, m.NEWTON_FROM_BEST, lambda n: 15),
    Row(lambda p: p.is_box_lcp and not _is_large_saddle(p), m.INTERIOR_POINT, lambda n: 150),
    Row(_pivots_later, m.BLOCK_PIVOTING, lambda n: MOST_BLOCK_PIVOTS),
]
_GENERAL = [
    Row(_suits_linearizing, m.LINEARIZED, lambda n: 180),
    Row(lambda p: p.is_box and not p.is_box_lcp, m.SEMISMOOTH, lambda n: 600 + 6 * n**0.5),
    Row(_is_sparse_ncp, m.LINEARIZED, lambda n: 60),
    # Where the interior-point method fails on one of these, there is seldom a solution for Lemke's to find.
    Row(lambda p: p.is_box_lcp and _is_large_saddle(p), m.CERTIFICATE, lambda n: 1),
    Row(_suits_lemke, m.LEMKE, lemke_pivots),
    Row(lambda p: p.is_box_lcp and not _is_large_saddle(p), m.CERTIFICATE, lambda n: 1),
    Row(lambda p: True, m.SMOOTHING, lambda n: 200),
    Row(lambda p: True, m.REFINEMENT, lambda n: 60),
    # On cones the search costs more than the two methods above, so it waits.
    Row(lambda p: _is_explicit_lcp(p) and not p.is_box, m.CERTIFICATE, lambda n: 1),
]
_ESCAPES = [
    Row(_is_other_monotone_ncp, m.INTERIOR_POINT, lambda n: 100),
    Row(lambda p: True, m.PROXIMAL, lambda n: 1600),
    Row(lambda p: p.n <= LARGEST_RETRIED, m.RESTARTS, lambda n: 30 * lemke_pivots(n)),
]
_RESCALED = [_rescaled(row, scaling) for scaling in KINDS[1:] for row in _GENERAL]
_FALLBACKS = _SHORT_CUTS + _GENERAL + _RESCALED + _ESCAPES

PLAN = _BY_STRUCTURE + _FALLBACKS
MULTILEVEL_FIRST = [Row(lambda p: True, m.MULTILEVEL, lambda n: 300), *_FALLBACKS]
