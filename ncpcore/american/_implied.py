"""Implied volatilities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._native.marching import Outcome, one_option
from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.american._arguments import is_one_plain_option, is_plain_market, make_book
from ncpcore.american._book import Book
from ncpcore.american._compiled import compile_terms
from ncpcore.american._models import Curve, Dividend
from ncpcore.american._pricing import chunks_by_market
from ncpcore.american._screen import with_gaps

REASONS: dict[int, str] = {
    Outcome.FOUND: "",
    Outcome.TOO_LOW: "the price is below {:.6g}, the value at zero volatility",
    Outcome.NO_TIME_VALUE: "the price has no time value, so any small volatility gives it",
    Outcome.EXPIRED: "the option has expired, so its price does not depend on the volatility",
    Outcome.TOO_HIGH: "the price is above {:.6g}, the value at a volatility of 1000%",
    Outcome.MISSING: "the price is missing",
    Outcome.INFINITE: "the price is infinite",
}


class ImpliedVol(np.ndarray):
    """Implied volatilities or yields. `reason`, of the same shape, says why an entry is NaN, or is "".

    Slices and results of arithmetic are plain arrays.
    """

    reason: Any = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_reasons, (np.asarray(self), self.reason)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return self.__reduce__()

    def __round__(self, digits: int | None = None) -> float:
        return round(float(self), digits)


def _with_reasons(vols: Array, reasons: Any) -> ImpliedVol:
    result = vols.view(ImpliedVol)
    result.reason = reasons
    return result


def invert_book(book: Book, prices: Array, tol: float | None) -> Array:
    """Rows for the volatility, the Outcome, and the price that set a limit."""
    table = np.empty((3, len(book)))
    for rows, own in chunks_by_market(book):
        table[:, rows] = compile_terms(own, tol).invert(prices[rows]).reshape(3, -1)
    return table


def implied_vol(
    kind: ArrayLike,
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: Any,
    *,
    rate: ArrayLike | Curve,
    dividend_yield: ArrayLike | Curve = 0.0,
    dividends: Sequence[tuple[Any, float] | Dividend] | Mapping[Any, Any] = (),
    tol: float | None = None,
    today: Any = None,
    exercise: str | Sequence[Any] | ArrayLike = "american",
    method: str = "auto",
    underlying: ArrayLike | None = None,
    on_error: str = "raise",
) -> ImpliedVol:
    """The volatility at which `american.price`, with the same `tol`, gives `price`. Arguments broadcast.

    A missing price, or one that no volatility up to 1000% gives, or that many do, yields NaN and a reason.

    >>> vols = implied_vol("put", [4.4867, 3.0], 36, 40, 1.0, rate=0.06)
    >>> vols.round(4).tolist(), vols.reason[1]
    ([0.2, nan], 'the price is below 4, the value at zero volatility')
    """
    tol = None if tol is None else validate.number("tol", tol, "(0, inf)")
    quoted = with_gaps("price", price)
    terms: tuple[Any, Any, Any, Any, Any, float] = spot, strike, expiry, rate, dividend_yield, 0.0
    if (
        quoted.ndim == 0
        and is_plain_market(dividends, today, underlying, exercise, method, on_error)
        and is_one_plain_option(kind, *terms)
    ):
        table = one_option(kind == "call", *terms, tol or 0.0).invert(quoted.reshape(1))
        return _with_reasons(table[:1].reshape(()), REASONS[int(table[1])].format(table[2]))
    book, shape = make_book(
        kind,
        *terms,
        dividends=dividends,
        today=today,
        exercise=exercise,
        method=method,
        underlying=underlying,
        on_error=on_error,
        price=price,
    )
    vols, outcomes, limits = invert_book(book, np.broadcast_to(quoted, shape).flatten(), tol)
    reasons = np.full(len(book), "", dtype=object)
    for row in np.flatnonzero(outcomes):
        reasons[row] = REASONS[int(outcomes[row])].format(limits[row])
    reasons = book.reasons_or(reasons)
    return _with_reasons(vols.reshape(shape).copy(), reasons.reshape(shape)[()])
