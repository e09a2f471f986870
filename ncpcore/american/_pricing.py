"""Sends each option of a book to the engine that suits it."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ncpcore._support.executors import outcomes, with_progress
from ncpcore._support.types import Array
from ncpcore.american._book import Book
from ncpcore.american._heston import price_heston
from ncpcore.american._models import Heston
from ncpcore.american._plain import price_plain
from ncpcore.american._refinement import DELTA, ERROR, GAMMA, PRICE, THETA
from ncpcore.american._segmented import price_segmented

DEFAULT_TOL = 1e-3
# As shares of the strike: Heston's default, and the range that any tolerance is kept in.
HESTON_TOL = 5e-5
TIGHTEST, LOOSEST_DEFAULT = 1e-10, 1e-5
# An error above this share of the spot and the strike draws a warning.
DOUBTFUL = 1e-3
# A spot or strike of zero is priced as this share of the other.
NEARLY_ZERO = 1e-7
CHUNK, MODEL_CHUNK, REMOTE_CHUNKS = 20_000, 100, 32


def price_book(book: Book, tol: float | None, executor: Any = None, progress: bool = False) -> Array:
    """The table of results. Works in chunks, which bounds the memory."""
    size = CHUNK if book.model is None else MODEL_CHUNK
    if executor is not None or progress:
        size = min(size, max(MODEL_CHUNK, len(book) // REMOTE_CHUNKS))
    starts, task = range(0, len(book), size), partial(_price_chunk, tol=tol)
    chunks = [book[start : start + size] for start in starts]
    parts = map(task, chunks) if executor is None else outcomes(task, chunks, executor)
    table = np.empty((5, len(book)))
    for part, start in zip(with_progress(parts, len(chunks), "chunk", progress), starts, strict=True):
        if isinstance(part, Exception):
            raise part
        table[:, start : start + size] = part
    doubtful = np.flatnonzero(
        table[ERROR] > np.maximum(DOUBTFUL * np.maximum(book.spot, book.strike), tol or 0)
    )
    if doubtful.size:
        row = doubtful[0]
        message = f"the finest grid leaves an estimated error of {table[ERROR, row]:.2g} in row {row}"
        warnings.warn(message, UserWarning, stacklevel=3)
    return table


def after_todays_dividend(book: Book) -> Book:
    return replace(
        book,
        spot=np.maximum(book.spot - book.paid_at(0.0), 0),
        dividends=book.dividends[book.dividends[:, 0] > 0],
    )


def off_zero(book: Book) -> Book:
    size = np.maximum(np.maximum(book.spot, book.strike), 1e-100)
    return replace(
        book,
        spot=np.maximum(book.spot, NEARLY_ZERO * size),
        strike=np.maximum(book.strike, NEARLY_ZERO * size),
    )


@np.errstate(all="ignore")  # formulas are evaluated for all options, also where another case applies
def _price_chunk(whole: Book, tol: float | None) -> Array:
    book, is_heston = after_todays_dividend(whole), isinstance(whole.model, Heston)
    size = np.maximum(book.strike, NEARLY_ZERO * book.spot)
    default = HESTON_TOL * size if is_heston else np.minimum(DEFAULT_TOL, LOOSEST_DEFAULT * size)
    tols = np.maximum(default if tol is None else tol, TIGHTEST * np.maximum(book.spot, book.strike))
    is_plain = (book.expiry == 0) | ((book.model is None) & (book.expiry < book.events.min(initial=np.inf)))
    table = np.empty((5, len(book)))
    if is_plain.any():
        table[:, is_plain] = price_plain(book[is_plain], tols[is_plain])
    if not is_plain.all():
        engine = price_heston if is_heston else price_segmented
        rest = book[~is_plain]
        moved = off_zero(rest)
        table[:, ~is_plain] = engine(moved, tols[~is_plain])
        table[PRICE, ~is_plain] += table[DELTA, ~is_plain] * (rest.spot - moved.spot)
        table[ERROR, ~is_plain] += moved.strike - rest.strike
    return _within_known_limits(table, whole)


def _within_known_limits(table: Array, book: Book) -> Array:
    sign, intrinsic = book.sign, book.intrinsic
    rounding = 1e-13 * np.maximum(book.spot, book.strike)
    exercised = (intrinsic > 0) & (table[PRICE] <= intrinsic + rounding)
    table[PRICE] = np.where(exercised, intrinsic, np.maximum(table[PRICE], 0))
    table[DELTA] = np.where(exercised, -sign, table[DELTA])
    table[GAMMA, exercised] = 0
    table[THETA, exercised | (book.expiry == 0)] = 0
    table[ERROR] = np.maximum(table[ERROR], rounding)
    table[GAMMA] = np.maximum(table[GAMMA], 0)
    table[DELTA] = -sign * np.maximum(-sign * table[DELTA], 0)
    return table + 0.0
