"""A checked, flattened set of options."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncpcore._support import validate
from ncpcore._support.types import Array, Mask
from ncpcore.american._models import Curve, Merton, Model

Term = Array | Curve

# From here up, a value was more probably meant as a percentage.
SUSPICIOUS = {"vol": 5.0, "rate": 1.0, "dividend_yield": 1.0}
# exp(rate * expiry) must stay far inside the range of a float.
LARGEST_EXPONENT = 200.0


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

    @property
    def events(self) -> Array:
        """The times at which a dividend is paid or a term structure steps."""
        knots = [
            term.times[:-1] for term in (self.rate, self.dividend_yield, self.vol) if isinstance(term, Curve)
        ]
        return np.unique(np.concatenate([self.dividends[:, 0], *knots]))

    def terms_at(self, t: float | Array) -> tuple[Array, Array, Array]:
        """The rate, the yield and the volatility of each option."""
        terms = (self.rate, self.dividend_yield, self.vol)
        rate, dividend_yield, vol = (
            np.broadcast_to(term(t), len(self)) if isinstance(term, Curve) else term for term in terms
        )
        return rate, dividend_yield, vol

    def paid_at(self, t: float | Array) -> Array:
        return (np.asarray(t)[..., None] == self.dividends[:, 0]) @ self.dividends[:, 1]


def _refuse(name: str, values: np.ndarray, bad: Mask, wanted: str) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        place = f"row {row}" if bad.ndim < 2 else f"row {tuple(map(int, np.unravel_index(row, bad.shape)))}"
        raise ValueError(f"{name} must be {wanted}, but is {np.ravel(values).tolist()[row]!r} in {place}")


def _is_call(kind: Any) -> Mask:
    kinds = np.asarray(kind)
    words = kinds.astype(str, copy=False)
    is_call, is_put = words == "call", words == "put"
    if not np.all(is_call | is_put):
        words = np.strings.lower(np.strings.strip(words))
        is_call, is_put = (np.isin(words, [word, word[0]]) for word in ("call", "put"))
        _refuse("kind", kinds, ~(is_call | is_put), "'put' or 'call'")
    return np.asarray(is_call)


def numbers(name: str, value: Any, *, signed: bool = False) -> Array:
    array = validate.real_array(name, value)
    _refuse(name, array, ~np.isfinite(array), "finite")
    if not signed:
        _refuse(name, array, array < 0, "zero or more")
    return array


def _term(name: str, value: Any) -> Term:
    values = numbers(name, value.values if isinstance(value, Curve) else value, signed=name != "vol")
    largest = float(np.abs(values).max(initial=0))
    if largest >= SUSPICIOUS[name]:
        message = f"{name} = {largest:g} looks like a percentage; for {largest:g}% write {largest / 100:g}"
        warnings.warn(message, UserWarning, stacklevel=4)
    return Curve(value.times, values) if isinstance(value, Curve) else values


def _dividends(dividends: Any) -> Array:
    pairs = validate.real_array("dividends", () if dividends is None else dividends)
    if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
        raise ValueError(f"dividends must be a list of (time, amount) pairs, but has shape {pairs.shape}")
    times, amounts = pairs.reshape(-1, 2).T
    paid = numbers("the amount in dividends", amounts) > 0
    dates, index = np.unique(numbers("the time in dividends", times)[paid], return_inverse=True)
    return np.column_stack([dates, np.bincount(index, amounts[paid])]).astype(np.float64)


def make_book(
    kind: Any,
    spot: Any,
    strike: Any,
    expiry: Any,
    rate: Any,
    vol: Any,
    dividend_yield: Any,
    dividends: Any,
    model: Any,
    **more: Array,
) -> tuple[Book, tuple[int, ...]]:
    """The book, and the shape to which its arguments and those in `more` broadcast."""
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
        "expiry": numbers("expiry", expiry),
        "rate": _term("rate", rate),
        "dividend_yield": _term("dividend_yield", dividend_yield),
        "vol": _term("vol", vol),
    }
    shapes = {name: value.shape for name, value in (columns | more).items() if not isinstance(value, Curve)}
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
    return Book(**arguments, dividends=_dividends(dividends), model=model), shape
