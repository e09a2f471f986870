"""A listed option chain with dividends and a rate curve, on one thread: python bench/chain.py.

The truth is QuantLib's finite differences on a sample of the chain, extrapolated in time and in space.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql
from aims import NOISE
from threadpoolctl import threadpool_limits

from ncpcore import american

EXPIRIES = [2, 7, 14, 21, 28, 35, 49, 63, 91, 119, 154, 182, 210, 273, 364, 455, 546, 637, 728, 910]
DAYS, KIND, Z = (
    axis.ravel()
    for axis in np.meshgrid(EXPIRIES, ["put", "call"], np.linspace(-2.5, 2.5, 100), indexing="ij")
)
STRIKE, VOL = 100 * np.exp(0.25 * np.sqrt(DAYS / 365) * Z), 0.25 - 0.025 * Z + 0.008 * Z**2
CONTRACTS = KIND, 100, STRIKE, DAYS / 365
KNOTS, PAID = np.array([30, 91, 182, 365, 730, 1095]), np.arange(40, 1000, 91)
RATES = american.Curve.from_zero_rates(KNOTS / 365, [0.045, 0.044, 0.043, 0.041, 0.039, 0.038])
MARKET: dict[str, Any] = {"rate": RATES, "dividends": [(day / 365, 0.6) for day in PAID]}
FLAT: dict[str, Any] = {"rate": 0.04, "dividend_yield": 0.024}
# Slightly negative, and noisy at the short end, as put-call parity gives it.
SCATTER = np.random.default_rng(0).normal(0, 0.02, len(EXPIRIES)) * np.sqrt(7 / np.array(EXPIRIES))
BORROW = american.Curve(np.array(EXPIRIES) / 365, SCATTER - 0.004)
SAMPLE = np.arange(11, DAYS.size, 67)
# In prices, where that is not 2. Spots near the boundary need a finer level than the price at the money does,
# and in a flat market each spot has an integral of its own.
LADDERS = {"flat": 3.2, "Heston": 3.2}
TODAY = ql.Date(1, 1, 2026)


def finite_differences(row: int, steps: int, nodes: int) -> float:
    count, days = ql.Actual365Fixed(), int(DAYS[row])
    rates = ql.ForwardCurve(
        [TODAY + int(day) for day in (0, *KNOTS)], [RATES.values[0], *RATES.values], count
    )
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(rates),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), VOL[row], count)),
    )
    dates = [TODAY + int(day) for day in PAID[days >= PAID]]
    payoff = ql.PlainVanillaPayoff(ql.Option.Put if KIND[row] == "put" else ql.Option.Call, STRIKE[row])
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days))
    option.setPricingEngine(
        ql.FdBlackScholesVanillaEngine(process, ql.DividendVector(dates, [0.6] * len(dates)), steps, nodes)
    )
    return option.NPV()


def truth(row: int) -> float:
    steps = int(DAYS[row] * np.ceil(900 / DAYS[row]))
    base, shorter, closer = (
        finite_differences(row, *grid) for grid in ((steps, 700), (2 * steps, 700), (steps, 1400))
    )
    return base + 2 * (shorter - base) + 4 / 3 * (closer - base)


def best_times(tasks: dict[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """In µs. The tasks take turns, so that a drift in the machine's speed meets them all."""
    best = dict.fromkeys(tasks, np.inf)
    for _ in range(rounds):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            best[name] = min(best[name], 1e6 * (time.perf_counter() - start))
    return best


def chain_times(prices: np.ndarray) -> dict[str, float]:
    def with_vega_and_rho() -> Any:
        quote = american.price(*CONTRACTS, vol=VOL, **MARKET)
        return quote.vega, quote.rho

    local, jumps = (
        american.LocalVol(lambda spot, t: 2.5 / np.sqrt(spot)),
        american.Merton(0.2, 0.5, -0.1, 0.15),
    )
    tasks = {
        "flat": lambda: american.price(*CONTRACTS, vol=VOL, method="stepping", **FLAT),
        "with borrow": lambda: american.price(*CONTRACTS, vol=VOL, dividend_yield=BORROW, **MARKET),
        "chain": lambda: american.price(*CONTRACTS, vol=VOL, **MARKET),
        "with vega and rho": with_vega_and_rho,
        "implied volatility": lambda: american.implied_vol(KIND, prices, *CONTRACTS[1:], **MARKET),
        "local volatility": lambda: american.price(*CONTRACTS, model=local, **MARKET),
        "Merton": lambda: american.price(*CONTRACTS, model=jumps, **MARKET),
    }
    singles = {
        "one price": lambda: american.price("put", 100, 100, 1.0, rate=0.05, vol=0.2),
        "one implied volatility": lambda: american.implied_vol("put", 6.09, 100, 100, 1.0, rate=0.05),
    }
    return {name: total / DAYS.size for name, total in best_times(tasks, 4).items()} | best_times(
        singles, 500
    )


def heston_ratio() -> float:
    def task(dividends: Any) -> Callable[[], Any]:
        model, strikes = american.Heston(0.04, 2, 0.04, 0.5, -0.7), np.linspace(80, 125, 10)
        return lambda: american.price("put", 100, strikes, 1, rate=0.05, model=model, dividends=dividends)

    times = best_times({"without": task(()), "with": task([(0.5, 1)])}, 2)
    return times["with"] / times["without"]


def dupire(spot: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The local volatility of an SSVI surface (Gatheral and Jacquier), by differences."""

    def total_variance(moneyness: np.ndarray, t: np.ndarray) -> np.ndarray:
        at_the_money = 0.06 * t + 0.005 * np.expm1(-3 * t)
        scaled = moneyness * at_the_money**-0.4 * (1 + at_the_money) ** -0.6
        return at_the_money * (1 - 0.7 * scaled + np.sqrt((scaled - 0.7) ** 2 + 0.51)) / 2

    t = time.clip(1e-4)
    k = np.log(spot / 100) - 0.012 * t
    left, w, right = (total_variance(k + step, t) for step in (-1e-3, 0, 1e-3))
    slope, bend = (right - left) / 2e-3, (right - 2 * w + left) / 1e-6
    in_time = (total_variance(k, 1.001 * t) - total_variance(k, 0.999 * t)) / (0.002 * t)
    return np.sqrt(in_time / ((1 - k * slope / w / 2) ** 2 - slope**2 * (1 / w + 0.25) / 4 + bend / 2))


def model_times() -> dict[str, float]:
    """In µs an option, for five strikes of each kind and expiry."""
    rows = np.isin(Z, np.linspace(-2.5, 2.5, 100)[[0, 25, 50, 74, 99]])
    price = partial(american.price, KIND[rows], 100, STRIKE[rows], DAYS[rows] / 365)
    heston, jumps = american.Heston(0.0545, 1.73, 0.095, 0.8, -0.76), american.Merton(0.17, 10, 0.118, 0.009)
    tasks = {
        "Dupire": partial(price, model=american.LocalVol(dupire), **MARKET),
        "Heston": partial(price, model=heston, **MARKET),
        "Heston without dividends": partial(price, model=heston, **FLAT),
        "a barrier": partial(price, vol=VOL[rows], barrier=american.Barrier(70), **MARKET),
    }
    times = {name: total / rows.sum() for name, total in best_times(tasks, 3).items()}
    many = partial(american.price, "put", 100, np.linspace(80, 120, 5), 2.4, rate=0.04, model=jumps)
    return times | {"ten jumps a year": best_times({"": many}, 2)[""] / 5}


def ladder_ratio(rounds: int, **market: Any) -> float:
    """The time for 21 spots over that for one."""
    price, spots = partial(american.price, "put", 100, 100, 1.0, **market), np.linspace(80, 120, 21)
    times = best_times({"price": price, "ladder": partial(price().ladder, spots)}, rounds)
    return times["ladder"] / times["price"]


def ladder_ratios() -> dict[str, float]:
    return {
        "flat": ladder_ratio(500, vol=0.25, **FLAT),
        "with dividends": ladder_ratio(50, vol=0.25, **MARKET),
        "Merton": ladder_ratio(5, model=american.Merton(0.2, 0.5, -0.1, 0.15), **FLAT),
        "Heston": ladder_ratio(2, model=american.Heston(0.04, 2, 0.04, 0.5, -0.7), **FLAT),
        "local volatility": ladder_ratio(5, model=american.LocalVol(lambda spot, t: 2.5 / spot**0.5), **FLAT),
    }


def greeks_within_a_percent(quote: american.Quote) -> float:
    """The share of the sample, beside central differences of far tighter prices."""

    def price(vol: float = 0.0, rate: float = 0.0) -> np.ndarray:
        market = MARKET | {"rate": american.Curve(RATES.times, RATES.values + rate), "vol": VOL[SAMPLE] + vol}
        return american.price(KIND[SAMPLE], 100, STRIKE[SAMPLE], DAYS[SAMPLE] / 365, tol=1e-5, **market).price

    exact = np.array(
        [(price(vol=1e-3) - price(vol=-1e-3)) / 2e-3, (price(rate=1e-4) - price(rate=-1e-4)) / 2e-4]
    )
    errors = np.abs([quote.vega[SAMPLE], quote.rho[SAMPLE]] - exact)
    return float(np.mean(errors <= np.maximum(0.01 * np.abs(exact), 0.01)))


def main() -> int:
    ql.Settings.instance().evaluationDate = TODAY
    quote = american.price(*CONTRACTS, vol=VOL, **MARKET)
    error = np.sqrt(np.mean((quote.price[SAMPLE] - [truth(row) for row in SAMPLE]) ** 2))
    round_trip = np.nanmax(np.abs(american.implied_vol(KIND, quote.price, *CONTRACTS[1:], **MARKET) - VOL))
    start = time.perf_counter()
    peer = np.array([finite_differences(row, 800, 800) for row in SAMPLE]) - quote.price[SAMPLE]
    each = (time.perf_counter() - start) / SAMPLE.size * 1e6
    print(f"QuantLib, 800 x 800: {each:.0f} µs, RMS {np.sqrt(np.mean(peer**2)):.1e}")
    with threadpool_limits(1):
        times, heston, ladders = chain_times(quote.price) | model_times(), heston_ratio(), ladder_ratios()
    print(*(f"{name}: {value:.1f} µs an option" for name, value in times.items()), sep="\n")
    errors = {
        "RMS error": (error, 1e-4),
        "the round trip's worst error": (round_trip, 1e-4),
        "the share of vegas and rhos outside 1% or 0.01": (1 - greeks_within_a_percent(quote), 0),
    }
    timings = {
        "the chain over flat": (times["chain"] / times["flat"], 4),
        "with borrow over without": (times["with borrow"] / times["chain"], 1.5),
        "an implied volatility, in prices": (times["implied volatility"] / times["chain"], 3.5),
        "vega and rho, in prices": (times["with vega and rho"] / times["chain"] - 1, 2),
        "one price, µs": (times["one price"], 100),
        "one implied volatility, µs": (times["one implied volatility"], 400),
        # Nearly half of these options need a fourth grid, and each grid samples the table.
        "Dupire over the chain": (times["Dupire"] / times["chain"], 25),
        # A march in two dimensions, whose time is mostly tridiagonal sweeps that already fill the lanes.
        "Heston over the chain": (times["Heston"] / times["chain"], 120),
        "ten jumps a year, ms": (times["ten jumps a year"] / 1e3, 50),
        "Heston with a dividend over without": (heston, 3),
        **{f"a ladder in prices, {name}": (ratio, LADDERS.get(name, 2)) for name, ratio in ladders.items()},
    }
    all_met = True
    for figures, allowance in ((errors, 1), (timings, NOISE)):
        for name, (value, aim) in figures.items():
            all_met &= (is_met := value <= allowance * aim)
            print(f"{'met' if is_met else 'MISSED'}: {name}: {value:.3g}; aim {aim:g}")
    return int(not all_met)


if __name__ == "__main__":
    sys.exit(main())
