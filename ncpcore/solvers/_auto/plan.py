"""The order of attempts: a condition, a method, and a budget of steps for n unknowns."""

from ncpcore.solvers._auto import methods as m
from ncpcore.solvers._auto.diagnosis import Diagnosis, Form
from ncpcore.solvers._auto.newton import lemke_pivots
from ncpcore.solvers._auto.runner import Row
from ncpcore.solvers._auto.thresholds import LARGEST_FOR_LEMKE, LARGEST_PIVOTED, LARGEST_RETRIED
from ncpcore.solvers._parts.pivoting import MOST_BLOCK_PIVOTS
from ncpcore.solvers._parts.scaling import KINDS


def _suits_block_pivoting(p: Diagnosis) -> bool:
    return p.is_box_lcp and (p.form is Form.DENSE or (p.n <= LARGEST_PIVOTED and not p.suits_multigrid))


def _suits_lemke(p: Diagnosis) -> bool:
    return p.is_box_lcp and p.n <= LARGEST_FOR_LEMKE


def _suits_linearizing(p: Diagnosis) -> bool:
    return p.is_box and not p.is_linear and p.form is Form.DENSE and p.n <= LARGEST_FOR_LEMKE


def _is_explicit_lcp(p: Diagnosis) -> bool:
    return p.is_linear and p.form is not Form.OPERATOR


def _rescaled(row: Row, scaling: str) -> Row:
    return Row(lambda p: p.n <= LARGEST_RETRIED and row.condition(p), row.method, row.budget, scaling)


_BY_STRUCTURE = [
    Row(_suits_block_pivoting, m.BLOCK_PIVOTING, lambda n: MOST_BLOCK_PIVOTS),
    Row(lambda p: p.suits_condensation and not p.is_like_diffusion, m.CONDENSATION, lambda n: 3),
    Row(lambda p: p.suits_multigrid, m.MULTILEVEL, lambda n: 300),
    Row(lambda p: p.suits_condensation and p.is_like_diffusion, m.CONDENSATION, lambda n: 3),
]
_SHORT_CUTS = [
    Row(lambda p: p.n > LARGEST_RETRIED and p.is_dear_to_factor, m.EXTRAGRADIENT, lambda n: 1000),
    Row(lambda p: p.is_warm and _is_explicit_lcp(p), m.ACTIVE_SETS, lambda n: 12),
    Row(lambda p: p.is_warm and p.is_box_lcp, m.NEWTON_FROM_BEST, lambda n: 15),
]
_GENERAL = [
    Row(lambda p: p.is_box_lcp, m.INTERIOR_POINT, lambda n: 150),
    Row(_suits_linearizing, m.LINEARIZED, lambda n: 180),
    Row(lambda p: p.is_box and not p.is_box_lcp, m.SEMISMOOTH, lambda n: 600 + 6 * n**0.5),
    Row(_suits_lemke, m.LEMKE, lemke_pivots),
    Row(_suits_lemke, m.CERTIFICATE, lambda n: 1),
    Row(lambda p: True, m.SMOOTHING, lambda n: 200),
    Row(lambda p: True, m.REFINEMENT, lambda n: 60),
    # On a larger problem the search costs more than the two methods above, so it waits.
    Row(lambda p: _is_explicit_lcp(p) and not _suits_lemke(p), m.CERTIFICATE, lambda n: 1),
]
_ESCAPES = [
    Row(lambda p: True, m.PROXIMAL, lambda n: 1600),
    Row(lambda p: p.n <= LARGEST_RETRIED, m.RESTARTS, lambda n: 30 * lemke_pivots(n)),
]
_RESCALED = [_rescaled(row, scaling) for scaling in KINDS[1:] for row in _GENERAL]
_FALLBACKS = _SHORT_CUTS + _GENERAL + _RESCALED + _ESCAPES

PLAN = _BY_STRUCTURE + _FALLBACKS
MULTILEVEL_FIRST = [Row(lambda p: True, m.MULTILEVEL, lambda n: 300), *_FALLBACKS]
