"""Hands a book to the compiled pricer of one-factor options."""

from collections.abc import Callable, Iterator

import numpy as np

from ncpcore._native.marching import CompiledBook
from ncpcore._support.types import Array, Indices
from ncpcore.american._book import Book
from ncpcore.american._clock import VarianceClock
from ncpcore.american._models import Curve, LocalVol, Merton
from ncpcore.american._variance_table import VarianceTable

# A table of local variances serves if it costs no more than this share of `tol`, with fewer samples than
# the marches would take themselves.
TABLE_SHARE, SAMPLES_A_MARCH = 0.15, 4e4


def compile_terms(book: Book, tol: float | None) -> CompiledBook:
    """All but a model other than Merton's."""
    compiled, columns = CompiledBook(), np.zeros((7, len(book)))
    columns[:4] = book.is_call, book.spot, book.strike, book.expiry
    setters = compiled.set_rates, compiled.set_yields, compiled.set_vols
    for column, term, setter in zip(
        columns[4:], (book.rate, book.dividend_yield, book.vol), setters, strict=True
    ):
        if isinstance(term, Curve):
            setter(term.times, term.values)
        else:
            column[:] = term
    compiled.add_all(columns, tol or 0.0)
    compiled.set_dividends(book.payments().tolist())
    if book.exercise_dates is not None:
        compiled.set_exercise_dates(book.exercise_dates.tolist())
    if book.method == "stepping":
        compiled.keep_to_time_steps()
    if isinstance(book.model, Merton):
        compiled.set_jumps(book.model.intensity, book.model.jump_mean, book.model.jump_std)
    return compiled


def compile_parts(book: Book, tol: float | None) -> Iterator[tuple[Indices | slice, CompiledBook]]:
    """Under local volatility, options can be marched together only if they share their grid of spots."""
    if not isinstance(book.model, LocalVol):
        yield slice(None), compile_terms(book, tol)
        return
    for same_spot in book.groups(book.spot):
        for rows, compiled in _compile_local(book[same_spot], book.model, tol):
            yield same_spot[rows], compiled


def _compile_local(book: Book, model: LocalVol, tol: float | None) -> Iterator[tuple[Indices, CompiledBook]]:
    """For options on one spot."""
    groups = book.groups(book.expiry, book.rate, book.dividend_yield)
    leads = [book[rows[:1]] for rows in groups]
    expiries = np.concatenate([lead.expiry for lead in leads])
    clock = VarianceClock(model, float(book.after_todays_dividend().spot[0]), float(expiries.max()))
    widths, reaches = clock.extents(
        expiries,
        lambda times: np.array([lead.log_growth(own) for lead, own in zip(leads, times, strict=True)]),
    )
    variances, error = clock.relative_variances, 0.0
    if (live := expiries[expiries > 0]).size > 1:
        table, allowed = VarianceTable(clock, live), TABLE_SHARE * (tol or min(1e-3, 1e-5 * clock.spot))
        if (own := table.refine(allowed, SAMPLES_A_MARCH * live.size, leads[-1].log_growth)) <= allowed:
            variances, error = table.relative_variances, own
    for rows, expiry, width, reach in zip(groups, expiries.tolist(), widths, reaches, strict=True):
        compiled, count = compile_terms(book[rows], tol), int(np.searchsorted(clock.edges, expiry)) or 1
        compiled.set_vols(clock.edges[1 : count + 1], clock.vols[:count])
        compiled.set_local_variance(
            variances, error, clock.todays_vol, clock.restarts(expiry).tolist(), reach
        )
        compiled.widen(width)
        yield rows, compiled


def tabulate(book: Book, tol: float | None, height: int, task: Callable[[CompiledBook], Array]) -> Array:
    table = np.empty((height, len(book)))
    for rows, compiled in compile_parts(book, tol):
        table[:, rows] = task(compiled).reshape(height, -1)
    return table
