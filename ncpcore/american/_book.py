"""A checked, flattened set of options."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncpcore._support.groups import groups_of
from ncpcore._support.types import Array, Indices, Mask
from ncpcore.american._contracts import NO_BARRIER, Barrier, payoff_at
from ncpcore.american._models import Curve, Heston, Model

Term = Array | Curve

# Times this close, as a share of the expiry, are one; as in market.hpp.
SAME_TIME = 1e-12


def integral(term: Term, t: Any) -> Any:
    """From today to each t, for one option."""
    if not isinstance(term, Curve):
        return term.item() * t
    starts = np.append(0, term.times[:-1])
    sums, piece = np.append(0, np.cumsum(term.values[:-1] * np.diff(starts))), np.searchsorted(starts[1:], t)
    return sums[piece] + term.values[piece] * (t - starts[piece])


@dataclass(frozen=True)
class Book:
    is_call: Mask
    spot: Array
    strike: Array
    expiry: Array
    rate: Term
    dividend_yield: Term
    vol: Term  # zero where the model has its own
    dividends: Array  # rows (time, amount), with times increasing
    model: Model | None
    exercise_dates: Array | None = None  # besides the expiry, increasing; None for American options
    # Where the options' markets differ: the fields that each market replaces, and each option's market.
    markets: tuple[dict[str, Any], ...] = ()
    market_of: Indices | None = None
    method: str = "auto"
    # If some rows could not be read: why, or "". Those count as expired.
    reasons: np.ndarray | None = None
    # The share of the spot that each of `dividends` leaves, ahead of its amount.
    kept: Array | float = 1.0
    # With a payoff, `is_call` and `strike` mean nothing. The barrier's fields are single numbers.
    payoff: Callable[..., Any] | None = None
    barrier: Barrier = NO_BARRIER

    def __len__(self) -> int:
        return self.spot.size

    def __getitem__(self, rows: Any) -> "Book":
        names = (
            "is_call",
            "spot",
            "strike",
            "expiry",
            "rate",
            "dividend_yield",
            "vol",
            "market_of",
            "reasons",
        )
        arrays = {name: value for name in names if isinstance(value := getattr(self, name), np.ndarray)}
        changes: dict[str, Any] = {name: value[rows] for name, value in arrays.items()}
        return replace(self, **changes)

    def by_market(self) -> Iterator[tuple[Indices | slice, "Book"]]:
        """Rows, and the book of them. Engines take only such books, whose options share one market."""
        if self.market_of is None:
            yield slice(None), self
            return
        for rows in self.groups(self.market_of):
            yield (
                rows,
                replace(self[rows], **self.markets[self.market_of[rows[0]]], markets=(), market_of=None),
            )

    def reasons_or(self, others: np.ndarray) -> np.ndarray:
        """Why a row could not be read comes before any other reason."""
        return others if self.reasons is None else np.where(self.reasons != "", self.reasons, others)

    @property
    def sign(self) -> Array:
        """1 for a put and -1 for a call."""
        return np.where(self.is_call, -1.0, 1.0)

    @property
    def is_exotic(self) -> bool:
        return self.payoff is not None or self.barrier.lower > 0 or self.barrier.upper < np.inf

    @property
    def needs_splitting(self) -> bool:
        """The compiled pricer takes puts and calls in one factor."""
        return self.is_exotic or isinstance(self.model, Heston)

    def payoff_at(self, spots: Array) -> Array:
        """The options run along the last axis, unless there is only one."""
        if self.payoff is not None:
            return payoff_at(self.payoff, spots)
        return np.maximum(self.sign * (self.strike - spots), 0)

    @property
    def scale(self) -> Array:
        """The money at stake. A user's payoff counts in full within a factor of two of the spot."""
        if self.payoff is None:
            return np.maximum(self.spot, self.strike)
        octaves = np.linspace(-4, 4, 33)[:, None]
        spots = np.clip(
            np.where(self.spot > 0, self.spot, 1) * np.exp2(octaves), self.barrier.lower, self.barrier.upper
        )
        sizes = np.abs(self.payoff_at(spots)) * np.minimum(4 ** (1 - np.abs(octaves)), 1)
        sizes = np.maximum(sizes.max(axis=0), abs(self.barrier.rebate))
        return np.where(sizes > 0, sizes, 1.0)

    def terms_at(self, t: float | Array) -> tuple[Array, Array, Array]:
        """The rate, the yield and the volatility of each option."""
        terms = (self.rate, self.dividend_yield, self.vol)
        rate, dividend_yield, vol = (
            np.broadcast_to(term(t), len(self)) if isinstance(term, Curve) else term for term in terms
        )
        return rate, dividend_yield, vol

    def log_growth(self, t: Any) -> Any:
        """Of one option's forward price up to each t, without cash dividends and today's."""
        times, gap = self.dividends[:, 0], SAME_TIME * self.expiry.item()
        falls = np.append(0, np.cumsum(np.log(np.where(times > 0, self.kept, 1))))
        fallen = falls[np.searchsorted(times, t + gap, side="right")]
        return integral(self.rate, t) - integral(self.dividend_yield, t) + fallen

    def first_event(self) -> float:
        """The first dividend, exercise date or knot of a curve after today."""
        curves = (term for term in (self.rate, self.dividend_yield, self.vol) if isinstance(term, Curve))
        dates = () if self.exercise_dates is None else self.exercise_dates
        times = np.concatenate(
            [self.dividends[:, 0], dates, *(curve._knots_before(np.inf) for curve in curves)]
        )
        return float(times[times > 0].min(initial=np.inf))

    def _is_between(self, start: float, end: float) -> Mask:
        return (self.dividends[:, 0] >= start) & (self.dividends[:, 0] <= end)

    def paid_between(self, start: float, end: float) -> float:
        return float(self.dividends[self._is_between(start, end), 1].sum())

    def kept_between(self, start: float, end: float) -> float:
        return float(np.where(self._is_between(start, end), self.kept, 1).prod())

    def paid_at(self, t: float) -> tuple[float, float]:
        """The cash, and the share of the spot that is kept; for one option."""
        instant = t - SAME_TIME * self.expiry.item(), t + SAME_TIME * self.expiry.item()
        return self.paid_between(*instant), self.kept_between(*instant)

    def paid_in_life(self) -> float:
        return self.paid_between(0.0, self.expiry.item() * (1 + SAME_TIME))

    def payments(self) -> Array:
        """Rows (time, amount, kept)."""
        return np.column_stack([self.dividends, np.broadcast_to(self.kept, len(self.dividends))])

    def after_todays_dividend(self) -> "Book":
        spot = np.maximum(self.kept_between(0.0, 0.0) * self.spot - self.paid_between(0.0, 0.0), 0)
        later = self.payments()[self.dividends[:, 0] > 0]
        return replace(self, spot=spot, dividends=later[:, :2], kept=later[:, 2])

    def off_zero(self, share: float) -> "Book":
        """With each spot and strike at least that share of the other."""
        least = share * np.maximum(np.maximum(self.spot, self.strike), 1e-100)
        return replace(self, spot=np.maximum(self.spot, least), strike=np.maximum(self.strike, least))

    def groups(self, *columns: Term | Mask | Indices) -> list[Indices]:
        """The rows that agree in these columns."""
        return groups_of(*(column for column in columns if not isinstance(column, Curve)))
