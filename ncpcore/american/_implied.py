"""Implied volatilities."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._support import validate
from ncpcore._support.types import Array, Indices
from ncpcore.american._book import make_book, numbers
from ncpcore.american._models import Curve
from ncpcore.american._pricing import price_book
from ncpcore.american._refinement import PRICE

FIRST_VOL, LARGEST_VOL = 0.3125, 10.0


class ImpliedVol(np.ndarray):
    """An array of volatilities. `reason`, of the same shape, says why an entry is NaN, and is "" elsewhere.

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


def implied_vol(
    kind: ArrayLike,
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    *,
    rate: ArrayLike | Curve,
    dividend_yield: ArrayLike | Curve = 0.0,
    dividends: Sequence[tuple[float, float]] = (),
    tol: float | None = None,
) -> ImpliedVol:
    """The volatility at which `american.price`, with the same `tol`, gives `price`. Arguments broadcast.

    A price that no volatility up to 1000% gives, or that many do, yields NaN and a reason.

    >>> vols = implied_vol("put", [4.4867, 3.0], 36, 40, 1.0, rate=0.06)
    >>> vols.round(4).tolist(), vols.reason[1]
    ([0.2, nan], 'the price is below 4, the value at zero volatility')
    """
    from scipy.optimize.elementwise import find_root

    quoted = numbers("price", price, signed=True)
    book, shape = make_book(
        kind, spot, strike, expiry, rate, 0.0, dividend_yield, dividends, None, price=quoted
    )
    tol = None if tol is None else validate.number("tol", tol, "(0, inf)")
    target, every = np.broadcast_to(quoted, shape).ravel(), np.arange(len(book))

    def excess(vols: Array, rows: Indices) -> Array:
        return price_book(replace(book[rows], vol=vols), tol)[PRICE] - target[rows]

    low, high, reasons = (
        np.zeros(len(book)),
        np.full(len(book), FIRST_VOL),
        np.full(len(book), "", dtype=object),
    )
    least, rounding = excess(low, every) + target, 1e-13 * np.maximum(book.spot, book.strike)
    reasons[np.abs(target - least) <= rounding] = (
        "the price has no time value, so any small volatility gives it"
    )
    reasons[book.expiry == 0] = "the option has expired, so its price does not depend on the volatility"
    for row in np.flatnonzero(target < least - rounding):
        reasons[row] = f"the price is below {least[row]:.6g}, the value at zero volatility"
    rows = every[reasons == ""]
    while rows.size:
        shortfall = excess(high[rows], rows)
        rows, shortfall = rows[shortfall < 0], shortfall[shortfall < 0]
        is_last = high[rows] >= LARGEST_VOL
        for row, gap in zip(rows[is_last], shortfall[is_last], strict=True):
            reasons[row] = (
                f"the price is above {target[row] + gap:.6g}, the value at a volatility of {LARGEST_VOL:.0%}"
            )
        rows = rows[~is_last]
        low[rows], high[rows] = high[rows], 2 * high[rows]
    vols, rows = np.full(len(book), np.nan), every[reasons == ""]
    if rows.size:
        vols[rows] = find_root(excess, (low[rows], high[rows]), args=(rows,), tolerances={"xatol": 1e-9}).x
    return _with_reasons(vols.reshape(shape), reasons.reshape(shape)[()])
