"""A checked, flattened set of options."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncpcore._support import validate
from ncpcore._support.labels import labels_of, warn_if_labels_disagree
from ncpcore._support.types import Array, Indices, Mask
from ncpcore.american._dates import Today, has_dates, years
from ncpcore.american._models import Curve, Merton, Model

Term = Array | Curve

# From here up, a value was more probably meant as a percentage.
SUSPICIOUS = {"vol": 5.0, "rate": 1.0, "dividend_yield": 1.0}
# exp(rate * expiry) must stay far inside the range of a float.
LARGEST_EXPONENT = 200.0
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

    def __len__(self) -> int:
        return self.spot.size

    def __getitem__(self, rows: Any) -> "Book":
        names = ("is_call", "spot", "strike", "expiry", "rate", "dividend_yield", "vol")
        arrays = {name: value for name in names if isinstance(value := getattr(self, name), np.ndarray)}
        changes: dict[str, Any] = {name: value[rows] for name, value in arrays.items()}
        return replace(self, **changes)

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

    def paid_between(self, start: float, end: float) -> float:
        times, amounts = self.dividends.T
        return float(amounts[(times >= start) & (times <= end)].sum())

    def after_todays_dividend(self) -> "Book":
        spot = np.maximum(self.spot - self.paid_between(0.0, 0.0), 0)
        return replace(self, spot=spot, dividends=self.dividends[self.dividends[:, 0] > 0])

    def off_zero(self, share: float) -> "Book":
        """With each spot and strike at least that share of the other."""
        least = share * np.maximum(np.maximum(self.spot, self.strike), 1e-100)
        return replace(self, spot=np.maximum(self.spot, least), strike=np.maximum(self.strike, least))

    def groups(self, *columns: Term | Mask) -> list[Indices]:
        """The rows that agree in these columns."""
        keys = np.array([column for column in columns if not isinstance(column, Curve)])
        order = np.lexsort(keys)
        changes = np.flatnonzero(np.diff(keys[:, order]).any(axis=0))
        return np.split(order, changes + 1) if len(self) else []


def _refuse(name: str, values: np.ndarray, bad: Mask, wanted: str) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        place = f"row {row}" if bad.ndim < 2 else f"row {tuple(map(int, np.unravel_index(row, bad.shape)))}"
        raise ValueError(f"{name} must be {wanted}, but is {np.ravel(values).tolist()[row]!r} in {place}")


def _is_call(kind: Any) -> Mask:
    kinds = np.asarray(kind)
    words = kinds if kinds.dtype.kind == "T" else kinds.astype(str, copy=False)
    is_call, is_put = words == "call", words == "put"
    if not np.all(is_call | is_put):
        words = np.strings.lower(np.strings.strip(words))
        is_call, is_put = ((words == word) | (words == word[0]) for word in ("call", "put"))
        _refuse("kind", kinds, ~(is_call | is_put), "'put' or 'call'")
    return np.asarray(is_call)


def numbers(name: str, value: Any, *, signed: bool = False) -> Array:
    array = validate.real_array(name, value)
    _refuse(name, array, ~np.isfinite(array), "finite")
    if not signed:
        _refuse(name, array, array < 0, "zero or more")
    return array


def _term(name: str, value: Any, today: Today | None) -> Term:
    value = value._from(name, today) if isinstance(value, Curve) else value
    values = numbers(name, value.values if isinstance(value, Curve) else value, signed=name != "vol")
    largest = float(np.abs(values).max(initial=0))
    if largest >= SUSPICIOUS[name]:
        message = f"{name} = {largest:g} looks like a percentage; for {largest:g}% write {largest / 100:g}"
        warnings.warn(message, UserWarning, stacklevel=4)
    return Curve(value.times, values) if isinstance(value, Curve) else values


def _expiries(expiry: Any, today: Today | None) -> Array:
    times, is_date = years("expiry", expiry, today)
    if is_date.any():
        _refuse("expiry", np.asarray(expiry).astype(str), is_date & ~(times >= 0), "today or later")
    return numbers("expiry", times)


def _coming(name: str, value: Any, today: Today | None) -> tuple[Array, Mask]:
    """The times, and which of them count: dates before today are history."""
    times, is_date = years(name, value, today)
    is_past = is_date & (times < 0)
    return numbers(name, np.where(is_past, 0, times)), ~is_past


def _dividends(dividends: Any, today: Today | None) -> Array:
    if (
        hasattr(dividends, "items")
        and not hasattr(dividends, "columns")
        and has_dates(list(dividends.keys()))
    ):
        dividends = list(dividends.items())
    if dividends is not None and has_dates(dividends):
        pairs = np.array(dividends, dtype=object)
    else:
        pairs = validate.real_array("dividends", () if dividends is None else dividends)
    if not pairs.size:
        return np.empty((0, 2))
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"dividends must be a list of (time, amount) pairs, but has shape {pairs.shape}")
    amounts = numbers("the amount in dividends", pairs[:, 1])
    times, is_coming = _coming("the time in dividends", pairs[:, 0], today)
    paid = is_coming & (amounts > 0)
    dates, index = np.unique(times[paid], return_inverse=True)
    return np.column_stack([dates, np.bincount(index, amounts[paid])]).astype(np.float64)


def _exercise_dates(exercise: Any, today: Today | None) -> Array | None:
    if isinstance(exercise, str) or exercise is None:
        style = str(exercise).strip().lower()
        if style not in ("american", "european"):
            raise ValueError(
                f"exercise must be 'american', 'european' or a list of times, but is {exercise!r}"
            )
        return None if style == "american" else np.empty(0)
    times, is_coming = _coming("exercise", exercise, today)
    if times.ndim > 1:
        raise ValueError(f"exercise must be one list of times for all options, but has shape {times.shape}")
    return np.unique(times[is_coming])


def is_one_plain_option(
    kind: Any, spot: Any, strike: Any, expiry: Any, rate: Any, dividend_yield: Any, vol: Any
) -> bool:
    """Whether these are single numbers on which `make_book` would neither raise nor warn."""
    for value in (spot, strike, expiry, rate, dividend_yield, vol):
        if not isinstance(value, (float, int)):
            return False
    return (
        isinstance(kind, str)
        and kind in ("put", "call")
        and 0 <= spot < 1e300
        and 0 <= strike < 1e300
        and 0 <= expiry <= LARGEST_EXPONENT
        and 0 <= vol < SUSPICIOUS["vol"]
        and abs(rate) < SUSPICIOUS["rate"]
        and abs(dividend_yield) < SUSPICIOUS["dividend_yield"]
    )


def is_plain_market(dividends: Any, today: Any, exercise: Any) -> bool:
    has_no_dividends = isinstance(dividends, (tuple, list)) and not dividends
    return has_no_dividends and today is None and isinstance(exercise, str) and exercise == "american"


def make_book(
    kind: Any,
    spot: Any,
    strike: Any,
    expiry: Any,
    rate: Any,
    dividend_yield: Any,
    vol: Any,
    *,
    dividends: Any = (),
    model: Any = None,
    today: Any = None,
    exercise: Any = "american",
    **more: Any,
) -> tuple[Book, tuple[int, ...]]:
    """The book, and the shape to which its arguments and those in `more` broadcast."""
    today = Today.of(today)
    given = labels_of(
        kind=kind,
        spot=spot,
        strike=strike,
        expiry=expiry,
        rate=rate,
        dividend_yield=dividend_yield,
        vol=vol,
        **more,
    )
    warn_if_labels_disagree({name: own for name, own in given.items() if not name.endswith("columns")})
    if model is not None and not isinstance(model, Model):
        raise TypeError(f"model must be Heston, Merton or LocalVol, not {model!r}")
    if (vol is None) == (model is None):
        raise ValueError("give vol or model, but not both")
    if model is not None:
        vol = model.vol if isinstance(model, Merton) else 0.0
    columns: dict[str, Any] = {
        "kind": _is_call(kind),
        "spot": numbers("spot", spot),
        "strike": numbers("strike", strike),
        "expiry": _expiries(expiry, today),
        "rate": _term("rate", rate, today),
        "dividend_yield": _term("dividend_yield", dividend_yield, today),
        "vol": _term("vol", vol, today),
    }
    shapes = {
        name: np.shape(value) for name, value in (columns | more).items() if not isinstance(value, Curve)
    }
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listing = ", ".join(f"{name} {own}" for name, own in shapes.items() if own)
        raise ValueError(f"the shapes do not broadcast: {listing}") from None
    for name in ("rate", "dividend_yield"):
        size = (
            np.abs(columns[name].values).max() if isinstance(columns[name], Curve) else np.abs(columns[name])
        )
        exponent = np.asarray(size * columns["expiry"])
        _refuse(
            f"{name} * expiry", exponent, exponent > LARGEST_EXPONENT, f"at most {LARGEST_EXPONENT:g} in size"
        )
    flat = {
        name: value if isinstance(value, Curve) else np.broadcast_to(value, shape).reshape(-1)
        for name, value in columns.items()
    }
    arguments: dict[str, Any] = {"is_call": flat.pop("kind"), **flat}
    arguments |= {
        "dividends": _dividends(dividends, today),
        "exercise_dates": _exercise_dates(exercise, today),
    }
    return Book(**arguments, model=model), shape
