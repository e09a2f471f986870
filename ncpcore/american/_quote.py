"""`price`, and what it returns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._support import validate
from ncpcore._support.executors import check_executor
from ncpcore._support.types import Array
from ncpcore.american._book import Book, Term, make_book
from ncpcore.american._models import Curve, Heston, LocalVol, Model
from ncpcore.american._pricing import price_book
from ncpcore.american._refinement import PRICE
from ncpcore.american._surface import Boundary, Surface, boundary, surface

__all__ = ["Boundary", "Quote", "Surface", "price"]

VOL_BUMP, RATE_BUMP = 5e-3, 1e-3


def _bumped(term: Term, amount: Array | float) -> Term:
    return Curve(term.times, term.values + amount) if isinstance(term, Curve) else term + amount


@dataclass(frozen=True)
class _ShiftedVol:
    model: LocalVol
    amount: float

    def __call__(self, spot: Array, time: Array) -> Array:
        return np.maximum(self.model._at(spot, time) + self.amount, 0)


class Quote:
    """Prices and Greeks in the shape of the arguments: numbers for numbers, arrays for arrays.

    Attributes
    ----------
    price, delta, gamma
    theta
        The change in value for each year that passes.
    error
        An estimate of the absolute error in `price`.
    vega, rho
        For a change of 1.0 in the volatility or the rate, or a parallel shift of its curve. Computed by
        repricing when first read. Heston's vega is for a change in sqrt(v0).
    """

    def __init__(self, book: Book, shape: tuple[int, ...], tol: float | None, table: Array) -> None:
        self._book, self._shape, self._tol = book, shape, tol
        self.price, self.delta, self.gamma, self.theta, self.error = (self._shaped(row) for row in table)

    def _shaped(self, row: Array) -> Any:
        return row.reshape(self._shape)[()]

    def _slope(self, moved: Callable[[Any], Book], down: Array | float, up: float) -> Any:
        low, high = (price_book(moved(amount), self._tol)[PRICE] for amount in (-down, up))
        return self._shaped((high - low) / (down + up))

    @cached_property
    def vega(self) -> Any:
        book, model = self._book, self._book.model
        if isinstance(model, Heston):
            vol = math.sqrt(model.v0)
            return self._slope(
                lambda h: replace(book, model=replace(model, v0=(vol + h) ** 2)), min(vol, VOL_BUMP), VOL_BUMP
            )
        if isinstance(model, LocalVol):
            return self._slope(
                lambda h: replace(book, model=LocalVol(_ShiftedVol(model, h))), VOL_BUMP, VOL_BUMP
            )
        room = np.minimum(book.vol.values.min() if isinstance(book.vol, Curve) else book.vol, VOL_BUMP)
        return self._slope(lambda h: replace(book, vol=_bumped(book.vol, h)), room, VOL_BUMP)

    @cached_property
    def rho(self) -> Any:
        return self._slope(
            lambda h: replace(self._book, rate=_bumped(self._book.rate, h)), RATE_BUMP, RATE_BUMP
        )

    def _option(self, index: int | tuple[int, ...] | None) -> Book:
        if index is None and len(self._book) != 1:
            raise ValueError(f"index must say which of the {len(self._book)} options is meant")
        row = (
            np.arange(len(self._book)).reshape(self._shape)[index] if index is not None and self._shape else 0
        )
        if np.ndim(row):
            raise ValueError(f"index must pick one option from the shape {self._shape}")
        option = self._book[[int(row)]]
        if option.expiry.item() == 0:
            raise ValueError("expiry is zero, so there is no boundary or surface")
        return option

    def boundary(self, index: int | tuple[int, ...] | None = None) -> Boundary:
        """The exercise region of one option over time; for Heston, at the variance v0."""
        return boundary(self._option(index))

    def surface(self, index: int | tuple[int, ...] | None = None) -> Surface:
        """The value of one option over time and spot; for Heston, at the variance v0."""
        return surface(self._option(index))

    def __repr__(self) -> str:
        fields = ("price", "delta", "gamma", "theta", "error")
        parts = (
            f"{name}={np.array2string(getattr(self, name), precision=6, threshold=6)}" for name in fields
        )
        return f"Quote({', '.join(parts)})"


def price(
    kind: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    *,
    rate: ArrayLike | Curve,
    vol: ArrayLike | Curve | None = None,
    dividend_yield: ArrayLike | Curve = 0.0,
    dividends: Sequence[tuple[float, float]] = (),
    model: Model | None = None,
    tol: float | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Quote:
    """Price American options. The arguments up to `dividend_yield` broadcast.

    Parameters
    ----------
    kind : "put" or "call"
    spot, strike : array_like
    expiry : array_like
        In years; never rounded.
    rate, vol, dividend_yield : array_like or Curve
        Continuously compounded and yearly; 20% is 0.2.
    dividends : sequence of (time, amount)
        Cash dividends, the same for all options. The spot drops by the amount, but not below zero. One
        paid at the expiry counts.
    model : Heston, Merton or LocalVol, optional
        In place of `vol`.
    tol : float, optional
        The grid is refined until the error estimate of the price is below this; see `Quote.error`.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Prices chunks of a large book there. By default, this process's threads do.
    progress : bool
        Show a progress bar.
    """
    book, shape = make_book(kind, spot, strike, expiry, rate, vol, dividend_yield, dividends, model)
    tol = None if tol is None else validate.number("tol", tol, "(0, inf)")
    check_executor(executor)
    return Quote(book, shape, tol, price_book(book, tol, executor, progress))
