"""Prices and Greeks of a book, in chunks, by the engine that suits its model."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ncpcore._native.marching import CompiledBook, Greek
from ncpcore._support.executors import outcomes, with_progress
from ncpcore._support.types import Array, Indices
from ncpcore.american import _splitting
from ncpcore.american._book import Book
from ncpcore.american._compiled import compile_parts, compile_terms, tabulate
from ncpcore.american._refinement import ERROR, PRICE

# An error above this share of the spot and the strike draws a warning.
DOUBTFUL = 1e-3
CHUNK, SMALLEST_CHUNK, REMOTE_CHUNKS = 20_000, 100, 32


def price_book(book: Book, tol: float | None, executor: Any = None, progress: bool = False) -> Array:
    """The table of results. Works in chunks, which bounds the memory."""
    size = CHUNK
    if executor is not None or progress:
        size = min(size, max(SMALLEST_CHUNK, len(book) // REMOTE_CHUNKS))
    starts, task = range(0, len(book), size), partial(price_chunk, tol=tol)
    chunks = [book[start : start + size] for start in starts]
    parts = map(task, chunks) if executor is None else outcomes(task, chunks, executor)
    table = np.empty((5, len(book)))
    for part, start in zip(with_progress(parts, len(chunks), "chunk", progress), starts, strict=True):
        if isinstance(part, Exception):
            raise part
        table[:, start : start + size] = part
    if book.reasons is not None:
        table[:, book.reasons != ""] = np.nan
    doubtful = np.flatnonzero(table[ERROR] > np.maximum(DOUBTFUL * book.scale, tol or 0))
    if doubtful.size:
        warn_of_error(table[ERROR, doubtful[0]], doubtful[0])
    return table


def warn_of_error(error: float, row: int) -> None:
    message = f"the finest grid leaves an estimated error of {error:.2g} in row {row}"
    warnings.warn(message, UserWarning, stacklevel=4)


def price_chunk(book: Book, tol: float | None) -> Array:
    table = np.empty((5, len(book)))
    for rows, own in book.by_market():
        table[:, rows] = _price_market(own, tol)
    return table


def _price_market(book: Book, tol: float | None) -> Array:
    if not book.needs_splitting:
        return tabulate(book, tol, 5, CompiledBook.price)
    table = _splitting.price(book, tol)
    if not book.is_exotic:
        compile_terms(book, tol).limit(table)
    return table


def chunks_by_market(book: Book) -> Iterator[tuple[Indices, Book]]:
    """Rows, and the book of them: of one market, and few enough to bound the memory."""
    for start in range(0, len(book), CHUNK):
        chunk = book[start : start + CHUNK]
        places = np.arange(start, start + len(chunk))
        for rows, own in chunk.by_market():
            yield places[rows], own


def price_ladders(book: Book, spots: Array, tol: float | None) -> Array:
    """For a row of spots for each option. Those that its grid does not hold are priced alone."""
    prices = np.full(spots.shape, np.nan)
    for rows, own in chunks_by_market(book) if spots.size else ():
        for part, compiled in () if own.needs_splitting else compile_parts(own, tol):
            prices[rows[part]] = compiled.price_ladders(spots[rows[part]])
    if (is_open := np.isnan(prices)).any():
        prices[is_open] = price_book(replace(book[np.nonzero(is_open)[0]], spot=spots[is_open]), tol)[PRICE]
    return prices


def differentiate_book(book: Book, tol: float | None, greek: Greek) -> Array:
    """Two rows, for options that are neither expired nor exercised."""
    table = np.empty((2, len(book)))
    for rows, own in chunks_by_market(book):
        table[:, rows] = _differentiate_market(own, tol, greek)
    return table


def _differentiate_market(book: Book, tol: float | None, greek: Greek) -> Array:
    if book.needs_splitting:
        return _splitting.differentiate(book, tol, greek)
    return tabulate(book, tol, 2, lambda compiled: compiled.differentiate(greek))
