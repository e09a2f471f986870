"""Term structures, and the models beyond Black and Scholes."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.american._dates import Today, has_dates, times_of

# Of a local volatility: enough to repay a second call that checks the first.
LARGE_SAMPLE = 4000


class Curve:
    """A term structure for `rate`, `dividend_yield` or `vol`.

    values[k] holds up to times[k], and the last for ever. They are forward rates, or forward volatilities.
    The times may be dates. The curve is then worked out when it is priced with `today`, and `times` and
    `values` are as they were given.

    >>> Curve.from_zero_rates([1, 2], [0.02, 0.03]).values.round(6).tolist()
    [0.02, 0.04]
    """

    # For a curve of dates, the constructor that is to be called with their times.
    _pending: str | None = None

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        self.times: Any
        if has_dates(times):
            self.times, self._pending = np.array(times).ravel(), "forward"
            self.values = validate.finite_vector("values", values, self.times.size)
            return
        self.times = validate.finite_vector("times", times)
        self.values = validate.finite_vector("values", values, self.times.size)
        if self.times.size == 0 or np.any(np.diff(self.times, prepend=0) <= 0):
            raise ValueError("times must be positive and increasing")

    @classmethod
    def from_zero_rates(cls, times: ArrayLike, rates: ArrayLike) -> "Curve":
        """From continuously compounded zero rates."""
        mean = cls(times, rates)
        if mean._pending:
            mean._pending = "from_zero_rates"
            return mean
        # Written so that equal rates give exactly one forward rate.
        starts, rises = np.append(0, mean.times[:-1]), np.diff(mean.values, prepend=0)
        return cls(times, mean.values + rises * starts / (mean.times - starts))

    @classmethod
    def from_implied_vols(cls, times: ArrayLike, vols: ArrayLike) -> "Curve":
        """From European implied volatilities."""
        mean = cls(times, vols)
        if mean._pending:
            mean._pending = "from_implied_vols"
            return mean
        variances = cls.from_zero_rates(times, mean.values**2).values
        if np.any(mean.values < 0) or np.any(variances < -1e-14 * mean.values**2):
            raise ValueError("vols must not be negative, and vols^2 * times must not decrease")
        return cls(times, np.sqrt(np.maximum(variances, 0)))

    def _from(self, name: str, today: Today | None, shift: float) -> "Curve":
        """With times in years, and plain dates moved by `shift`. Dates up to today are left out."""
        if not self._pending:
            return self
        times = times_of(f"the curve of {name}", self.times, today).shifted(shift)
        if not (np.all(np.diff(times) > 0) and times.size and times[-1] > 0):
            raise ValueError(f"the dates in the curve of {name} must increase, and reach past today")
        make = Curve if self._pending == "forward" else getattr(Curve, self._pending)
        return make(times[times > 0], self.values[times > 0])

    def _knots_before(self, time: float) -> Array:
        """The times at which the value changes."""
        return self.times[:-1][(self.values[1:] != self.values[:-1]) & (self.times[:-1] < time)]

    def __call__(self, t: ArrayLike) -> Array:
        if self._pending:
            raise TypeError("a curve of dates has no values in years until it is priced with today")
        return self.values[np.minimum(np.searchsorted(self.times, np.asarray(t)), self.times.size - 1)]

    def __repr__(self) -> str:
        name = "Curve" if self._pending in (None, "forward") else f"Curve.{self._pending}"
        times = self.times.astype(str) if self._pending else self.times
        return f"{name}({times.tolist()}, {self.values.tolist()})"


@dataclass(frozen=True)
class Dividend:
    """For `dividends`. At `time`, which may be a date, the spot S becomes (1 - proportional) S - cash."""

    time: Any
    cash: float = 0.0
    proportional: float = 0.0

    def __post_init__(self) -> None:
        validate.number("cash", self.cash, "[0, inf)")
        validate.number("proportional", self.proportional, "[0, 1)")


@dataclass(frozen=True)
class Heston:
    """The variance follows dv = kappa (theta - v) dt + sigma sqrt(v) dW from v0, with correlation rho."""

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    def __post_init__(self) -> None:
        validate.fields(
            self, v0="[0, inf)", kappa="[0, inf)", theta="[0, inf)", sigma="[0, inf)", rho="[-1, 1]"
        )


@dataclass(frozen=True)
class Merton:
    """Diffusion, and `intensity` jumps a year whose logarithms are normal."""

    vol: float
    intensity: float
    jump_mean: float
    jump_std: float

    def __post_init__(self) -> None:
        validate.fields(self, vol="[0, inf)", intensity="[0, 1000]", jump_mean="[-10, 3]", jump_std="[0, 3]")


@dataclass(frozen=True)
class LocalVol:
    """The volatility is f(spot, time), with time in years from today; best if f takes arrays.

    If f's first parameter is named `t` or `time`, it is called as f(time, spot).
    """

    f: Callable[..., Any]

    def __post_init__(self) -> None:
        validate.function("f", self.f)
        try:
            first = next(iter(inspect.signature(self.f).parameters), "")
        except ValueError:
            first = ""
        object.__setattr__(self, "_time_first", first.lower() in ("t", "time"))

    def _arguments(self, spots: Array, times: Array) -> tuple[Array, Array]:
        return (times.copy(), spots.copy()) if vars(self)["_time_first"] else (spots.copy(), times.copy())

    def _unchecked(self, spots: Array, times: Array) -> Array:
        full = np.broadcast_arrays(spots, times)
        if full[0].size > LARGE_SAMPLE and (values := self._by_broadcasting(spots, times, *full)) is not None:
            return values
        try:
            values = self.f(*self._arguments(*full))
        except (TypeError, ValueError):  # written for single numbers
            values = np.vectorize(self.f, otypes=[np.float64])(*self._arguments(*full))
        return np.broadcast_to(
            validate.real_array("the local volatility f", values, copy=False), full[0].shape
        )

    def _by_broadcasting(self, spots: Array, times: Array, *full: Array) -> Array | None:
        """f then does once what depends on the time alone. None if it needs arguments of one shape."""
        try:
            values = np.broadcast_to(self.f(*self._arguments(spots, times)), full[0].shape)
        except Exception:  # the call with one shape raises it again, if it is f's own fault
            return None
        some = np.linspace(0, values.size - 1, 23).astype(np.intp)
        expected = self._unchecked(*(array.flat[some] for array in full))
        agrees = values.dtype == np.float64 and np.allclose(
            values.flat[some], expected, 1e-9, 0, equal_nan=True
        )
        return values if agrees else None

    def _at(self, spots: Array, times: Array) -> Array:
        vols = self._unchecked(spots, times)
        if not (vols.min() >= 0 and vols.max() < np.inf):
            spots, times = np.broadcast_arrays(spots, times)
            bad = ~(np.isfinite(vols) & (vols >= 0))
            where = f"spot {spots[bad][0]:.6g}, time {times[bad][0]:.6g}"
            raise ValueError(
                f"the local volatility f must be finite and not negative, but is {vols[bad][0]} at {where}"
            )
        return vols


Model = Heston | Merton | LocalVol
