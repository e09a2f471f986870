"""Hands a book to the compiled pricer of one-factor options."""

from collections.abc import Callable, Iterator

import numpy as np

from ncpcore._native.marching import CompiledBook
from ncpcore._support.types import Array, Indices
from ncpcore.american._book import Book
from ncpcore.american._local import VarianceClock
from ncpcore.american._models import Curve, LocalVol, Merton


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
        some = book[same_spot]
        clock = VarianceClock(
            book.model, float(some.after_todays_dividend().spot[0]), float(some.expiry.max())
        )
        for rows in some.groups(some.expiry, some.rate, some.dividend_yield):
            compiled = compile_terms(some[rows], tol)
            clock.configure(compiled, float(some.expiry[rows[0]]), some[rows[:1]].log_growth)
            yield same_spot[rows], compiled


def tabulate(book: Book, tol: float | None, height: int, task: Callable[[CompiledBook], Array]) -> Array:
    table = np.empty((height, len(book)))
    for rows, compiled in compile_parts(book, tol):
        table[:, rows] = task(compiled).reshape(height, -1)
    return table
