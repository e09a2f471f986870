"""Checks the arguments of `price` and `implied_vol`, and makes a book of them."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ncpcore._support import validate
from ncpcore._support.day_count import (
    Times,
    shifts_of_plain_dates,
    time_of_day,
    warn_if_expiring_today,
    warn_if_paid_today,
)
from ncpcore._support.labels import labels_of, near_misses, warn_if_labels_disagree
from ncpcore._support.types import Array, Mask
from ncpcore.american._book import Book, Term
from ncpcore.american._contracts import NO_BARRIER, Barrier
from ncpcore.american._dates import Today, has_dates, times_of
from ncpcore.american._models import Curve, Dividend, Merton, Model
from ncpcore.american._screen import STRICT, Screen, is_missing

# From here up, a value was more probably meant as a percentage.
SUSPICIOUS = {"vol": 5.0, "rate": 1.0, "dividend_yield": 1.0}
# exp(rate * expiry) must stay far inside the range of a float.
LARGEST_EXPONENT = 200.0
LEAST_KEPT = 1e-12


def _is_call(kind: Any, screen: Screen) -> Mask:
    kinds = np.asarray(kind)
    words = kinds if kinds.dtype.kind == "T" else kinds.astype(str, copy=False)
    is_call, is_put = words == "call", words == "put"
    if not np.all(is_call | is_put):
        words = np.strings.lower(np.strings.strip(words))
        is_call, is_put = ((words == word) | (words == word[0]) for word in ("call", "put"))
        screen.check("kind", kinds.astype(object), np.asarray(~(is_call | is_put)), "'put' or 'call'")
    return np.asarray(is_call)


def _term(name: str, value: Any, today: Today | None, shift: float, screen: Screen = STRICT) -> Term:
    if not isinstance(value, Curve):
        return screen.numbers(name, value, signed=name != "vol")
    value = value._from(name, today, shift)
    return Curve(value.times, STRICT.numbers(name, value.values, signed=name != "vol"))


def _warn_of_percentage(name: str, term: Term) -> None:
    values = np.ravel(term.values if isinstance(term, Curve) else term)
    if values.size and abs(largest := values[np.argmax(np.abs(values))]) >= SUSPICIOUS[name]:
        subject = f"in the curve of {name}, the forward value" if isinstance(term, Curve) else f"{name} ="
        message = f"{subject} {largest:g} looks like a percentage; for {largest:g}% write {largest / 100:g}"
        warnings.warn(message, UserWarning, stacklevel=4)


def _expiries(expiry: Any, today: Today | None, screen: Screen) -> Times:
    if (
        screen.spares
        and (given := np.asarray(expiry, object if isinstance(expiry, list | tuple) else None)).dtype.kind
        in "OU"
    ):
        expiry = np.where(is_missing(given.astype(object)), np.nan, given.astype(object))
    times = times_of("expiry", expiry, today)
    if (is_past := np.asarray(times.is_date & ~(times.years >= 0))).any():
        screen.check("expiry", np.asarray(expiry).astype(str), is_past, "today or later", "")
    years = screen.numbers("expiry", np.where(is_past, 0, times.years))
    return Times(years, times.is_date & ~is_past, times.is_plain & ~is_past)


def _coming(name: str, value: Any, today: Today | None) -> tuple[Times, Mask]:
    """The times, and which of them count: dates before today are history."""
    times = times_of(name, value, today)
    is_past = times.is_date & (times.years < 0)
    STRICT.numbers(name, np.where(is_past, 0, times.years))
    return times, ~is_past


def _listed(value: Any) -> Any:
    """NumPy does not look into an iterator, a set or a dictionary's view."""
    is_opaque = isinstance(value, Iterable) and not (
        isinstance(value, Sequence) or hasattr(value, "__array__")
    )
    return list(value) if is_opaque else value


def _dividends(dividends: Any, today: Today | None) -> tuple[Times, Array]:
    """The times, and a row of (cash, proportion) for each."""
    is_series = hasattr(dividends, "items") and not hasattr(dividends, "columns")
    if isinstance(dividends, Mapping) or (is_series and has_dates(list(dividends.keys()))):
        dividends = dividends.items()
    dividends = () if dividends is None else _listed(dividends)
    dividends, proportions = _as_pairs([dividends] if isinstance(dividends, Dividend) else dividends)
    pairs = (
        np.array(dividends, object) if has_dates(dividends) else validate.real_array("dividends", dividends)
    )
    if not pairs.size:
        return Times.of_years(np.empty(0)), np.empty((0, 2))
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"dividends must be a list of (time, amount) pairs, but has shape {pairs.shape}")
    amounts = STRICT.numbers("the amount in dividends", pairs[:, 1])
    times, is_coming = _coming("the time in dividends", pairs[:, 0], today)
    parts = np.column_stack(np.broadcast_arrays(amounts, proportions))
    is_paid = is_coming & parts.any(axis=1)
    return times.picked(is_paid), parts[is_paid]


def _as_pairs(dividends: Any) -> tuple[Any, Array | float]:
    """With (time, cash) for each `Dividend`; and the proportions."""
    if not isinstance(dividends, Sequence) or not any(isinstance(own, Dividend) for own in dividends):
        return dividends, 0.0
    return (
        [(own.time, own.cash) if isinstance(own, Dividend) else own for own in dividends],
        np.array([own.proportional if isinstance(own, Dividend) else 0 for own in dividends], float),
    )


def _payments(times: Array, parts: Array) -> dict[str, Any]:
    """A book's fields. Dividends of one time add up."""
    times, index = np.unique(times, return_inverse=True)
    cash, proportions = (np.bincount(index, part) for part in parts.T)
    if np.prod(np.maximum(1 - proportions, 0)) < LEAST_KEPT:
        raise ValueError("the proportional dividends leave nothing of the spot")
    return {"dividends": np.column_stack([times, cash]).astype(np.float64), "kept": 1.0 - proportions}


def _schedules(
    dividends: Any, underlying: Any, today: Today | None
) -> tuple[np.ndarray, list[tuple[Times, Array]]]:
    """Which schedule of dividends each option has, and the schedules."""
    if underlying is None:
        if isinstance(dividends, Mapping) and any(
            isinstance(own, Dividend) or np.ndim(np.array(_listed(own), object)) for own in dividends.values()
        ):
            raise ValueError("dividends holds a schedule for each name, so give underlying as well")
        return np.zeros((), np.intp), [_dividends(dividends, today)]
    if not isinstance(dividends, Mapping):
        raise TypeError("with underlying, dividends must map each name to its schedule")
    names, places = np.asarray(underlying, object), {name: k for k, name in enumerate(dividends, 1)}
    labels = np.array([places.get(name, 0) for name in names.flat], np.intp).reshape(names.shape)
    # Many pay nothing, so only a near miss is suspect.
    held = dict.fromkeys(names.flat)
    for name, other in near_misses(
        [name for name in held if name not in places], [name for name in places if name not in held]
    ):
        warnings.warn(f"{name!r} gets no dividend, since dividends names only {other!r}", stacklevel=4)
    return labels, [_dividends(own, today) for own in ((), *dividends.values())]


def _exercise(exercise: Any, today: Today | None) -> tuple[Mask, Times]:
    """Whether each option is American; and the dates of the others, besides their expiries."""
    given = np.asarray(exercise := _listed(exercise), object)
    is_text = given.size > 0 and all(isinstance(item, str) for item in given.flat)
    if exercise is None or isinstance(exercise, str) or (is_text and not has_dates(given)):
        styles = np.strings.lower(np.strings.strip(given.astype(str)))
        wanted = "'american', 'european' or a list of times"
        if given.ndim == 0 and styles not in ("american", "european"):
            raise ValueError(f"exercise must be {wanted}, but is {exercise!r}")
        STRICT.check("exercise", given, (styles != "american") & (styles != "european"), wanted)
        return np.asarray(styles == "american"), Times.of_years(np.empty(0))
    times, is_coming = _coming("exercise", exercise, today)
    if is_coming.ndim > 1:
        raise ValueError(
            f"exercise must be one list of times for all options, but has shape {is_coming.shape}"
        )
    return np.array(False), times.picked(is_coming)


def _shifts(
    expiries: Times, labels: np.ndarray, dividends: list[Times], exercise_dates: Times, today: Today | None
) -> Array:
    if today is None:
        return np.zeros(())
    clock, shifts = time_of_day(today.instant), np.zeros(())
    warn_if_expiring_today(expiries, clock, stacklevel=5)
    for label in np.unique(labels).tolist():
        warn_if_paid_today(dividends[label], clock, stacklevel=5)
        own = shifts_of_plain_dates(expiries, clock, dividends[label], exercise_dates)
        shifts = np.where(labels == label, own, shifts)
    return shifts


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


def is_plain_market(
    dividends: Any, today: Any, underlying: Any, exercise: Any, method: Any, on_error: Any
) -> bool:
    if not (isinstance(dividends, (tuple, list)) and not dividends and today is None and underlying is None):
        return False
    are_words = type(exercise) is type(method) is type(on_error) is str
    return are_words and (exercise, method, on_error) == ("american", "auto", "raise")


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
    method: str = "auto",
    underlying: Any = None,
    on_error: str = "raise",
    payoff: Any = None,
    barrier: Any = None,
    **more: Any,
) -> tuple[Book, tuple[int, ...]]:
    """The book, and the shape to which its arguments and those in `more` broadcast."""
    validate.choice("method", method, ["auto", "stepping"])
    validate.choice("on_error", on_error, ["raise", "nan"])
    today, screen = Today.of(today), Screen(spares=on_error == "nan")
    given = labels_of(
        kind=kind,
        spot=spot,
        strike=strike,
        expiry=expiry,
        rate=rate,
        dividend_yield=dividend_yield,
        vol=vol,
        underlying=underlying,
        **more,
    )
    warn_if_labels_disagree({name: own for name, own in given.items() if not name.endswith("columns")})
    if model is not None and not isinstance(model, Model):
        raise TypeError(f"model must be Heston, Merton or LocalVol, not {model!r}")
    if (vol is None) == (model is None):
        raise ValueError("give vol or model, but not both")
    if model is not None:
        vol = model.vol if isinstance(model, Merton) else 0.0
    if payoff is not None:
        validate.function("payoff", payoff)
        kind, strike = np.full(np.shape(kind), "put"), np.ones(np.shape(strike))
    if not isinstance(barrier, Barrier | None):
        raise TypeError(f"barrier must be a Barrier, not {barrier!r}")
    limits = () if barrier is None else barrier._columns()
    columns: dict[str, Any] = {
        "kind": _is_call(kind, screen),
        "spot": screen.numbers("spot", spot),
        "strike": screen.numbers("strike", strike),
        "expiry": (expiries := _expiries(expiry, today, screen)).years,
    }
    (labels, schedules), (is_american, dates) = (
        _schedules(dividends, underlying, today),
        _exercise(exercise, today),
    )
    terms = {"rate": rate, "dividend_yield": dividend_yield, "vol": vol}
    for name, term in terms.items():
        columns[name] = _term(name, term, today, 0.0, screen)
        _warn_of_percentage(name, columns[name])
    more |= {"exercise": is_american, "underlying": labels} | ({"barrier": limits[0]} if limits else {})

    def market(shift: float, has_american_exercise: bool, label: float, *limits: float) -> dict[str, Any]:
        paid_at, parts = schedules[int(label)]
        return {
            "barrier": Barrier(*limits) if limits else NO_BARRIER,
            **_payments(paid_at.shifted(shift), parts),
            "exercise_dates": None if has_american_exercise else np.unique(dates.shifted(shift)),
            **{
                name: _term(name, term, today, shift)
                for name, term in terms.items()
                if isinstance(term, Curve)
            },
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
        is_huge, wanted = np.asarray(exponent > LARGEST_EXPONENT), f"at most {LARGEST_EXPONENT:g} in size"
        screen.check(f"{name} * expiry", exponent, is_huge, wanted)
    shifts = _shifts(expiries, labels, [times for times, _ in schedules], dates, today)
    flat: dict[str, Any] = {
        name: value if isinstance(value, Curve) else np.broadcast_to(value, shape).reshape(-1)
        for name, value in columns.items()
    }
    if (reasons := screen.reasons(shape)) is not None:  # an expired option costs nothing
        flat |= {"expiry": np.where(reasons == "", flat["expiry"], 0.0), "reasons": reasons}
        flat["spot"] = np.where(reasons == "", flat["spot"], 1.0)  # a payoff need not be defined at zero
    fields: dict[str, Any] = {"is_call": flat.pop("kind"), **flat, "model": model, "method": method}
    fields |= _market_fields(market, shape, shifts, is_american, labels, *limits)
    return Book(**fields, payoff=payoff), shape


def _market_fields(
    market: Callable[..., dict[str, Any]], shape: tuple[int, ...], *keys: np.ndarray
) -> dict[str, Any]:
    """Options share a market if they agree in all `keys`, which are its arguments."""
    if 0 in shape or all(key.min() == key.max() for key in keys):
        return market(*(key.item(0) if key.size else 0 for key in keys))
    rows = np.column_stack([np.broadcast_to(key, shape).ravel() for key in keys])
    distinct, market_of = np.unique(rows, axis=0, return_inverse=True)
    markets = tuple(market(*own) for own in distinct.tolist())
    return markets[0] | {"markets": markets, "market_of": market_of.ravel()}
