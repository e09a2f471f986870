"""A checked, flattened set of options."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncpcore._support.groups import groups_of
from ncpcore._support.types import Array, Indices, Mask
from ncpcore.american._models import Curve, Model

Term = Array | Curve

# Times this close, as a share of the expiry, are one; as in market.hpp.
SAME_TIME = 1e-12


def integral(term: Term, t: float) -> float:
    """From today to t, for one option."""
    if not isinstance(term, Curve):
        return term.item() * t
    return float(term.values @ np.diff(np.minimum(term.times[:-1], t), prepend=0, append=t))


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
    def intrinsic(self) -> Array:
        return np.maximum(self.sign * (self.strike - self.spot), 0)

    def terms_at(self, t: float | Array) -> tuple[Array, Array, Array]:
        """The rate, the yield and the volatility of each option."""
        terms = (self.rate, self.dividend_yield, self.vol)
        rate, dividend_yield, vol = (
            np.broadcast_to(term(t), len(self)) if isinstance(term, Curve) else term for term in terms
        )
        return rate, dividend_yield, vol

    def log_growth(self, t: float) -> float:
        """Of one option's forward price up to t, without cash dividends and today's."""
        gap = SAME_TIME * self.expiry.item()
        return (
            integral(self.rate, t)
            - integral(self.dividend_yield, t)
            + math.log(self.kept_between(math.ulp(0), t + gap))
        )

    def _is_between(self, start: float, end: float) -> Mask:
        return (self.dividends[:, 0] >= start) & (self.dividends[:, 0] <= end)

    def paid_between(self, start: float, end: float) -> float:
        return float(self.dividends[self._is_between(start, end), 1].sum())

    def kept_between(self, start: float, end: float) -> float:
        return float(np.where(self._is_between(start, end), self.kept, 1).prod())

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
