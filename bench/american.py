"""American options beside QuantLib: python bench/american.py. Writes american.svg to the output folder.

The truth is QdFp with 45 nodes, on the first 300 options. QuantLib's options and curves are built outside its
timings.
"""

import argparse
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import QuantLib as ql
from aims import NOISE
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from ncpcore import american

TODAY = ql.Date(1, 1, 2026)
CHECKED = 300
# Points, iterations, nodes, and the accuracy of the price's integral: the cheapest found for their errors.
SCHEMES = [(25, 8, 11, 1e-8), (50, 8, 11, 1e-8), (80, 10, 13, 1e-9), (150, 12, 19, 1e-9)]
HESTON_PRICES = np.array([2, 1.107621, 0.520030, 0.213677, 0.082044])
MILLION = """
import re, numpy as np
from ncpcore import american
ranges = [70, 0.02, 0.001, 0, 0.1], [130, 3, 0.1, 0.08, 0.6]
s, t, r, q, v = np.random.default_rng(0).uniform(*ranges, (10**6, 5)).T
american.price(np.where(np.arange(10**6) % 2, "put", "call"), s, 100, t, rate=r, dividend_yield=q, vol=v)
print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) // 1024)
"""


def flat(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def option(kind: str, strike: float, days: int) -> Any:
    payoff = ql.PlainVanillaPayoff(ql.Option.Put if kind == "put" else ql.Option.Call, strike)
    return ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + int(days)))


def timed(options: list[Any]) -> tuple[np.ndarray, float]:
    start = time.perf_counter()
    prices = np.array([each.NPV() for each in options])
    return prices, (time.perf_counter() - start) / len(options)


class Book:
    def __init__(self, n: int) -> None:
        rng = np.random.default_rng(0)
        self.kind, self.days = rng.choice(["put", "call"], n), rng.integers(7, 1096, n)
        self.spot, self.rate, self.dividend_yield, self.vol = rng.uniform(
            [70, 0.001, 0, 0.1], [130, 0.1, 0.08, 0.6], (n, 4)
        ).T

    def quantlib(self, engine: Callable[[Any], Any], count: int) -> tuple[np.ndarray, float]:
        options = [option(self.kind[i], 100, self.days[i]) for i in range(count)]
        for i, each in enumerate(options):
            vol = ql.BlackConstantVol(TODAY, ql.NullCalendar(), self.vol[i], ql.Actual365Fixed())
            curves = flat(self.dividend_yield[i]), flat(self.rate[i]), ql.BlackVolTermStructureHandle(vol)
            each.setPricingEngine(
                engine(ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(self.spot[i])), *curves))
            )
        return timed(options)

    def ours(self, tol: float | None, method: str = "auto") -> tuple[np.ndarray, float]:
        terms = {"rate": self.rate, "dividend_yield": self.dividend_yield, "vol": self.vol, "method": method}
        times: list[float] = []
        with threadpool_limits(1):
            while len(times) < 5 and sum(times) < 2:
                start = time.perf_counter()
                prices = american.price(self.kind, self.spot, 100, self.days / 365, tol=tol, **terms).price
                times.append(time.perf_counter() - start)
        return prices, min(times) / prices.size


def heston() -> bool:
    model, spots = american.Heston(0.0625, 5, 0.16, 0.9, 0.1), np.arange(8.0, 13)
    with threadpool_limits(1):
        prices = [american.price("put", spot, 10, 0.25, rate=0.1, model=model).price for spot in spots]
        ours = (
            timeit.timeit(
                lambda: [american.price("put", spot, 10, 0.25, rate=0.1, model=model) for spot in spots],
                number=1,
            )
            / 5
        )
    error = np.abs(prices - HESTON_PRICES).max()
    print(f"\nHeston, each spot priced alone: {ours:.3f} s an option, worst error {error:.1e}")
    # Rates and variances are stretched so that 73 days stand for a quarter of a year.
    k = 0.25 / (73 / 365)
    for grid in [(100, 100, 50), (200, 200, 50), (400, 200, 50), (400, 400, 100), (800, 400, 100)]:
        options = [option("put", 10, 73) for _ in spots]
        for spot, each in zip(spots, options, strict=True):
            process = ql.HestonProcess(
                flat(0.1 * k),
                flat(0),
                ql.QuoteHandle(ql.SimpleQuote(spot)),
                0.0625 * k,
                5 * k,
                0.16 * k,
                0.9 * k,
                0.1,
            )
            each.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), *grid))
        prices, peer = timed(options)
        print(
            f"  QuantLib {grid}: {peer:.3f} s, "
            f"worst error {np.abs(prices - HESTON_PRICES).max():.1e} ({peer / ours:.1f}x)"
        )
        if np.abs(prices - HESTON_PRICES).max() <= 1e-4:
            break
    return bool(error <= 1e-4 and peer >= 5 * ours)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"))
    output = parser.parse_args().output
    ql.Settings.instance().evaluationDate = TODAY
    book, qdfp = Book(10_000), ql.QdFpAmericanEngine
    truth, _ = book.quantlib(lambda p: qdfp(p, ql.QdFpTanhSinhIterationScheme(20, 45, 1e-11)), CHECKED)
    runs = {("ncpcore", f"tol={tol}"): book.ours(tol) for tol in (None, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7)}
    runs |= {("ncpcore, stepping", f"tol={tol}"): book.ours(tol, "stepping") for tol in (None, 1e-4)}
    schemes = {"fast": qdfp.fastScheme()}
    schemes |= {"{}, {}, {}, {}".format(*own): ql.QdFpLegendreTanhSinhScheme(*own) for own in SCHEMES}
    for name, scheme in schemes.items():
        runs["QuantLib QdFp", name] = book.quantlib(lambda p, scheme=scheme: qdfp(p, scheme), CHECKED)
    for grid in [(100, 100), (800, 800)]:
        runs["QuantLib finite differences", "{} x {}".format(*grid)] = book.quantlib(
            lambda p, grid=grid: ql.FdBlackScholesVanillaEngine(p, *grid), 100
        )
    print("| Engine | Setting | µs an option | RMS error | Worst error |\n" + "|---" * 5 + "|")
    figures, axes = {}, Figure((7, 4.5), layout="constrained").subplots()
    for (engine, setting), (prices, seconds) in runs.items():
        errors = np.abs(prices[:CHECKED] - truth[: prices.size])
        figures[engine, setting] = seconds * 1e6, np.sqrt(np.mean(errors**2)), errors.max()
        print("| {} | {} | {:,.1f} | {:.1e} | {:.1e} |".format(engine, setting, *figures[engine, setting]))
    for engine in dict.fromkeys(engine for engine, _ in figures):
        axes.loglog(
            *np.transpose([row[:2] for (name, _), row in figures.items() if name == engine]),
            "o-",
            label=engine,
        )
    axes.set(xlabel="µs an option", ylabel="RMS error")
    axes.legend()
    output.mkdir(parents=True, exist_ok=True)
    axes.figure.savefig(output / "american.svg")
    default, megabytes = (
        figures["ncpcore", "tol=None"],
        int(subprocess.check_output([sys.executable, "-c", MILLION])),
    )

    def cost(engine: str, error: float) -> float:
        """Interpolated between the settings, in logarithms."""
        rows = np.log(sorted(row[1::-1] for (name, _), row in figures.items() if name == engine))
        return float(np.exp(np.interp(np.log(error), *rows.T)))

    gains = [cost("QuantLib QdFp", error) / cost("ncpcore", error) for error in (1e-6, 1e-7)]
    saving = figures["ncpcore, stepping", "tol=None"][0] / default[0]
    aims = {
        "RMS error <= 1e-4 and worst <= 1e-3": default[1] <= 1e-4 and default[2] <= 1e-3,
        f"twice as fast as time stepping ({saving:.1f})": NOISE * saving >= 2,
        f"25 times QdFp at an RMS error of 1e-6 ({gains[0]:.0f})": NOISE * gains[0] >= 25,
        f"100 times QdFp at 1e-7 ({gains[1]:.0f})": NOISE * gains[1] >= 100,
        f"a million options in under 500 MB ({megabytes} MB)": megabytes < 500,
        "Heston 5x at error 1e-4": heston(),
    }
    print("", *(f"{'met' if met else 'MISSED'}: {aim}" for aim, met in aims.items()), sep="\n")
    return 0 if all(aims.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
