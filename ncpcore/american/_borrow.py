"""The yield that the prices of a call and a put imply. Parity gives it only for European options."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._support import validate
from ncpcore._support.types import Array, Indices
from ncpcore.american._arguments import make_book
from ncpcore.american._book import Book
from ncpcore.american._implied import ImpliedVol, _with_reasons, invert_book
from ncpcore.american._models import Curve
from ncpcore.american._pricing import price_chunk
from ncpcore.american._refinement import ERROR, PRICE
from ncpcore.american._screen import with_gaps

MOST_STEPS = 25
# Of the logarithms of the volatility and of the forward price: a difference, and the longest step.
BUMPS, LONGEST = np.array([1e-4, 1e-6]), np.array([[0.5], [0.1]])
# The steps end once both prices are met to this share of their stated errors.
ACCURACY = 0.03
# A yield counts as determined if the prices' stated errors could move the forward price by no more than this.
VAGUEST = 0.01
MISSING, EXPIRED = "a price is missing", "the options have expired"
VAGUE = "the prices do not determine the yield, as when one has no time value"
NO_FIT = "no yield and volatility give both prices"


def implied_yield(
    call: ArrayLike,
    put: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: Any,
    *,
    rate: ArrayLike | Curve,
    dividends: Any = (),
    tol: float | None = None,
    today: Any = None,
    exercise: str | Sequence[Any] | ArrayLike = "american",
    underlying: ArrayLike | None = None,
    on_error: str = "raise",
) -> ImpliedVol:
    """The constant `dividend_yield` at which a call and a put of one strike and expiry have one volatility.

    `call` and `put` are their prices, and the other arguments are as for `price`. Where there is no such
    yield, the array holds NaN, and `reason` says why.

    >>> implied_yield(9.2270, 6.6607, 100, 100, 1.0, rate=0.05).round(4).item()
    0.02
    """
    tol = None if tol is None else validate.number("tol", tol, "(0, inf)")
    quoted = with_gaps("call", call), with_gaps("put", put)
    market = {"dividends": dividends, "today": today, "exercise": exercise, "underlying": underlying}
    book, shape = make_book(
        "put", spot, strike, expiry, rate, 0.0, 0.0, **market, on_error=on_error, call=call, put=put
    )
    prices = np.array([np.broadcast_to(own, shape).ravel() for own in quoted])
    reasons = np.where(
        np.isfinite(prices).all(axis=0), np.where(book.expiry > 0, "", EXPIRED), MISSING
    ).astype(object)
    reasons = book.reasons_or(reasons)
    yields, live = np.full(len(book), np.nan), np.flatnonzero(reasons == "")
    with np.errstate(all="ignore"):
        yields[live], reasons[live] = _fit(book[live], prices[:, live], tol)
    return _with_reasons(yields.reshape(shape).copy(), reasons.reshape(shape)[()])


def _both(book: Book, point: Array, tol: float | None) -> Array:
    """The tables of the calls and of the puts. `point` holds log(vol) and -yield * expiry."""
    own = replace(book, vol=np.exp(point[0]), dividend_yield=-point[1] / book.expiry)
    return np.array(
        [price_chunk(replace(own, is_call=np.full(len(own), kind)), tol) for kind in (True, False)]
    )


def _start(book: Book, prices: Array, tol: float | None) -> Array:
    """No yield, and the volatility of the option that is out of the money."""
    is_call = book.strike > book.spot
    vols = invert_book(replace(book, is_call=is_call), np.where(is_call, prices[0], prices[1]), tol)[0]
    return np.array([np.log(np.where(vols > 0, vols, 0.3)), np.zeros(len(book))])


def _fit(book: Book, prices: Array, tol: float | None) -> tuple[Array, np.ndarray]:
    """By Newton's method on both prices."""
    point, reasons = _start(book, prices, tol), np.full(len(book), NO_FIT, object)
    active: Indices = np.arange(len(book))
    for _ in range(MOST_STEPS):
        if not active.size:
            break
        own, here = book[active], point[:, active]
        table = _both(own, here, tol)
        values, errors = table[:, PRICE], np.maximum(table[:, ERROR], tol or 1e-6 * own.strike)
        misses = values - prices[:, active]
        moved = (_both(own, here + bump[:, None], tol)[:, PRICE] for bump in np.diag(BUMPS))
        (a, c), (b, d) = ((there - values) / bump for there, bump in zip(moved, BUMPS, strict=True))
        inverse = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
        is_met = np.all(np.abs(misses) <= ACCURACY * errors, axis=0)
        is_determined = np.sum(np.abs(inverse[1]) * errors, axis=0) <= VAGUEST
        reasons[active[is_met]] = np.where(is_determined[is_met], "", VAGUE)
        # An option that is exercised has no slopes. A higher volatility gives it some.
        step = -np.sum(inverse * misses, axis=1)
        step[:, ~np.isfinite(inverse).all(axis=(0, 1))] = [[0.3], [0]]
        step /= np.maximum(np.abs(step / LONGEST).max(axis=0), 1)
        point[:, active] += step * (~is_met | is_determined)
        active = active[~is_met & (np.abs(point[0, active]) < 6)]
    return np.where(reasons == "", -point[1] / book.expiry, np.nan), reasons
