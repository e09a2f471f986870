"""`price`, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._native.marching import CompiledBook, Greek, one_option
from ncpcore._support import validate
from ncpcore._support.executors import check_executor
from ncpcore._support.types import Array
from ncpcore.american._arguments import is_one_plain_option, is_plain_market, make_book
from ncpcore.american._book import Book
from ncpcore.american._contracts import Barrier
from ncpcore.american._models import Curve, Dividend, Model
from ncpcore.american._pricing import DOUBTFUL, differentiate_book, price_book, price_ladders, warn_of_error
from ncpcore.american._refinement import ERROR, PRICE
from ncpcore.american._screen import STRICT
from ncpcore.american._surface import Boundary, Surface, boundary, surface

__all__ = ["Boundary", "Quote", "Surface", "price"]


class Quote:
    """Prices and Greeks in the shape of the arguments: numbers for numbers, arrays for arrays.

    Attributes
    ----------
    price, delta, gamma
    theta
        The change in value for each year that passes.
    error
        An estimate of the absolute error in `price`.
    reason
        With ``on_error="nan"``, why a row is NaN; otherwise "".
    vega, rho
        For a change of 1.0 in the volatility or the rate, or a parallel shift of its curve. Computed when
        first read. Heston's volatility is sqrt(v0).
    vanna, volga
        The derivatives of delta and of vega in the volatility. Computed when first read.
    """

    # The arguments for one plain option, whose book takes longer to make than its price.
    _scalars: tuple[Any, ...]

    def __init__(self, book: Book, shape: tuple[int, ...], tol: float | None, table: Array) -> None:
        self._book, self._shape, self._tol = book, shape, tol
        self.price, self.delta, self.gamma, self.theta, self.error = (self._shaped(row) for row in table)

    @classmethod
    def _of_one(cls, scalars: tuple[Any, ...], tol: float | None) -> "Quote":
        quote = cls.__new__(cls)
        quote._scalars, quote._shape, quote._tol = scalars, (), tol
        quote.price, quote.delta, quote.gamma, quote.theta, quote.error = quote._compiled().price()
        if quote.error > max(DOUBTFUL * scalars[1], DOUBTFUL * scalars[2], tol or 0):
            warn_of_error(quote.error, 0)
        return quote

    def _compiled(self) -> CompiledBook:
        kind, spot, strike, expiry, rate, dividend_yield, vol = self._scalars
        return one_option(kind == "call", spot, strike, expiry, rate, dividend_yield, vol, self._tol or 0.0)

    @cached_property
    def _book(self) -> Book:
        return make_book(*self._scalars)[0]

    def _shaped(self, row: Array) -> Any:
        return row.reshape(self._shape)[()]

    @property
    def reason(self) -> Any:
        return self._shaped(self._book.reasons_or(np.full(len(self._book), "", object)))

    def _derivatives(self, greek: Greek) -> list[Any]:
        book = self._book
        is_settled = book.expiry == 0
        has_only_delta = np.ravel((np.abs(self.delta) == 1) & (self.gamma == 0) & (self.theta == 0))
        for rows, own in book.by_market():
            if not own.is_exotic and (own.exercise_dates is None or 0 in own.exercise_dates):
                is_settled[rows] |= has_only_delta[rows]
        table = np.zeros((2, len(book))) + 0 * np.ravel(self.price)  # NaN where that is
        table[:, ~is_settled] = differentiate_book(book[~is_settled], self._tol, greek)
        return [self._shaped(row) for row in table]

    @cached_property
    def _vega_and_rho(self) -> list[Any]:
        return self._derivatives(Greek.VEGA_AND_RHO)

    @cached_property
    def vega(self) -> Any:
        return self._vega_and_rho[0]

    @cached_property
    def rho(self) -> Any:
        return self._vega_and_rho[1]

    @cached_property
    def _vanna_and_volga(self) -> list[Any]:
        return self._derivatives(Greek.VANNA_AND_VOLGA)

    @property
    def vanna(self) -> Any:
        return self._vanna_and_volga[0]

    @property
    def volga(self) -> Any:
        return self._vanna_and_volga[1]

    def ladder(self, spots: ArrayLike) -> Array:
        """The prices at other spots, to the same `tol`.

        It runs along the last axis of `spots` and of the result. Other axes broadcast with the quote's.
        """
        if hasattr(self, "_scalars") and (prices := self._plain_ladder(spots)) is not None:
            return prices
        rungs = np.atleast_1d(STRICT.numbers("spots", spots))
        try:
            rows, rungs = np.broadcast_arrays(np.arange(len(self._book)).reshape(*self._shape, 1), rungs)
        except ValueError:
            raise ValueError(
                f"spots has shape {rungs.shape}, whose leading axes do not fit the quote's {self._shape}"
            ) from None
        book = self._book[rows[..., :1].ravel()]
        table = np.ascontiguousarray(rungs).reshape(len(book), rungs.shape[-1])
        return price_ladders(book, table, self._tol).reshape(rungs.shape)

    def _plain_ladder(self, spots: Any) -> Array | None:
        """None where there is anything to convert, to refuse or to warn of."""
        if type(spots) is not np.ndarray or spots.dtype != np.float64 or spots.ndim != 1:
            return None
        if not all(0 <= spot < 1e300 for spot in spots.tolist()):
            return None
        compiled = self._compiled()
        compiled.spread_over(spots.copy())
        table = compiled.price().reshape(ERROR + 1, -1)
        is_sure = max(table[ERROR].tolist(), default=0) <= DOUBTFUL * self._scalars[2]
        return table[PRICE] if is_sure else None

    def _option(self, index: int | tuple[int, ...] | None) -> Book:
        if index is None and len(self._book) != 1:
            raise ValueError(f"index must say which of the {len(self._book)} options is meant")
        row = (
            np.arange(len(self._book)).reshape(self._shape)[index] if index is not None and self._shape else 0
        )
        if np.ndim(row):
            raise ValueError(f"index must pick one option from the shape {self._shape}")
        ((_, option),) = self._book[[int(row)]].by_market()
        if option.reasons is not None and option.reasons[0]:
            raise ValueError(option.reasons[0])
        if option.expiry.item() == 0:
            raise ValueError("expiry is zero, so there is no boundary or surface")
        if option.barrier._is_hit(np.append(option.spot, option.after_todays_dividend().spot)).any():
            raise ValueError("the option is knocked out, so there is no boundary or surface")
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
    kind: ArrayLike | None,
    spot: ArrayLike,
    strike: ArrayLike | None,
    expiry: Any,
    *,
    rate: ArrayLike | Curve,
    vol: ArrayLike | Curve | None = None,
    dividend_yield: ArrayLike | Curve = 0.0,
    dividends: Sequence[tuple[Any, float] | Dividend] | Mapping[Any, Any] = (),
    model: Model | None = None,
    tol: float | None = None,
    executor: Any = None,
    progress: bool = False,
    today: Any = None,
    exercise: str | Sequence[Any] | ArrayLike = "american",
    method: str = "auto",
    underlying: ArrayLike | None = None,
    on_error: str = "raise",
    payoff: Callable[[Any], ArrayLike] | None = None,
    barrier: Barrier | None = None,
) -> Quote:
    """Price American options. The arguments up to `dividend_yield` broadcast.

    Parameters
    ----------
    kind : "put" or "call"
    spot, strike : array_like
    expiry : array_like
        In years, never rounded; or dates, with `today`.
    rate, vol, dividend_yield : array_like or Curve
        Continuously compounded and yearly; 20% is 0.2.
    dividends : sequence of (time, amount) or Dividend
        The same for all options. The spot drops by the amount, but not below zero. One
        paid at the expiry counts.
    model : Heston, Merton or LocalVol, optional
        In place of `vol`.
    tol : float, optional
        The grid is refined until the error estimate of the price is below this; see `Quote.error`.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Prices chunks of a large book there. By default, this process's threads do.
    progress : bool
        Show a progress bar.
    today : date, optional
        With it, every time may be a date: `datetime`'s, NumPy's or pandas', or text such as "2026-01-31".
        A year is 365 days. Dividends and exercise dates before today are left out.
    exercise : "american", "european" or a sequence of times
        The last makes Bermudan options, which can be exercised at those times and at their expiry.
        An array of the two words gives each option its own style, and broadcasts.
    method : "auto" or "stepping"
        The first solves an integral equation where the market is flat, and steps through time elsewhere.
    underlying : array_like, optional
        Each option's name in `dividends`, which is then a mapping from names to schedules. It broadcasts.
    on_error : "raise" or "nan"
        With the latter, a row that has expired or lacks a value costs only itself; see `Quote.reason`.
    payoff : function of the spot, optional
        What exercise pays, in place of a put's or a call's payoff; best if it takes arrays. It may have kinks
        and jumps. `kind` and `strike` are then not used, and may be None.
    barrier : Barrier, optional
        Knocks the option out.
    """
    tol = None if tol is None else validate.number("tol", tol, "(0, inf)")
    terms = kind, spot, strike, expiry, rate, dividend_yield, vol
    if (
        model is executor is payoff is barrier is None
        and is_plain_market(dividends, today, underlying, exercise, method, on_error)
        and is_one_plain_option(*terms)
    ):
        return Quote._of_one(terms, tol)
    book, shape = make_book(
        *terms,
        dividends=dividends,
        model=model,
        today=today,
        exercise=exercise,
        method=method,
        underlying=underlying,
        on_error=on_error,
        payoff=payoff,
        barrier=barrier,
    )
    check_executor(executor)
    return Quote(book, shape, tol, price_book(book, tol, executor, progress))
