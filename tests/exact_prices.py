"""Wide-ranging contracts whose prices are known without a grid, for trying `quote.error`.

`FAMILIES` maps a name to a function of a generator. It gives the arguments of `american.price` for the puts
and calls of one market, and their exact prices.
"""

import warnings
from typing import NamedTuple

import numpy as np
import QuantLib as ql
from scipy.integrate import quad_vec
from scipy.special import ndtr
from scipy.stats import ncx2, norm, poisson

from ncpcore import american

SPOT, STRIKES = 100.0, 5
TODAY = ql.Date(1, 1, 2026)
# The share of the spot and strike to which the values here are right.
ACCURACY = {"integral equation": 1e-7, "Heston": 1e-9, "barrier": 1e-10}


def black(sign, forward, strike, variance):
    """Not discounted. `sign` is 1 for a call."""
    deviation = np.sqrt(np.maximum(variance, 1e-200))
    d = np.log(np.maximum(forward, 1e-300) / strike) / deviation + deviation / 2
    return sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))


def _spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


class Contracts(NamedTuple):
    sign: np.ndarray
    strike: np.ndarray
    expiry: float
    rate: float
    carry: float

    @classmethod
    def draw(cls, rng, vol, longest=10):
        """The strikes reach far into the tails."""
        expiry = _spread(rng, 1 / 365, longest)
        reach = min(vol * expiry**0.5, 0.7) * rng.choice([1, 2.5]) + rng.choice([0, 0.1])
        strike = SPOT * np.exp(np.clip(reach * rng.normal(size=2 * STRIKES), -3, 3))
        rate, carry = rng.uniform(-0.02, 0.12), rng.choice([0, rng.uniform(0, 0.08), rng.uniform(0, 0.3)])
        return cls(np.repeat([1.0, -1.0], STRIKES), strike, expiry, rate, carry)

    @property
    def forward(self):
        return SPOT * np.exp((self.rate - self.carry) * self.expiry)

    @property
    def discount(self):
        return np.exp(-self.rate * self.expiry)

    def arguments(self, **more):
        """American where that is worth no more than European, which tries the other march too."""
        terms = {"kind": np.where(self.sign > 0, "call", "put"), "spot": SPOT, "strike": self.strike}
        terms |= {"expiry": self.expiry, "rate": self.rate, "dividend_yield": self.carry}
        income, cost = np.where(self.sign > 0, [[self.carry], [self.rate]], [[self.rate], [self.carry]])
        is_held = np.all((income <= 0) & (cost >= 0))
        return terms | {"exercise": "american" if is_held else "european"} | more

    def sometimes_held(self, rng):
        """A third of the time, only calls or only puts that are never exercised early."""
        if rng.random() > 1 / 3:
            return self
        if self.rate < 0:
            return self._replace(sign=-np.ones(self.sign.size))
        return self._replace(sign=np.ones(self.sign.size), carry=0.0)


def _mixture(model, time):
    """Merton's series: the weights, growths and variances of lognormals."""
    growth, mean = model.jump_mean + model.jump_std**2 / 2, model.intensity * time
    most = mean * max(np.exp(growth), 1)
    counts = np.arange(int(most + 9 * most**0.5 + 12) if mean else 1)
    growths = np.exp(counts * growth - mean * np.expm1(growth))
    return poisson.pmf(counts, mean), growths, model.vol**2 * time + counts * model.jump_std**2


def merton_series(model, own, spots, time):
    """By spot and contract."""
    forwards = np.reshape(spots, (-1, 1)) * np.exp((own.rate - own.carry) * time)
    parts = zip(*_mixture(model, time), strict=True)
    return np.exp(-own.rate * time) * sum(
        w * black(own.sign, forwards * g, own.strike, v) for w, g, v in parts
    )


def with_one_event(model, own, time, amount, before=False, after=False):
    """A dividend at `time`, `before` or `after` which the holder may exercise. By quadrature."""
    weights, growths, variances = (part[_mixture(model, time)[0] > 1e-13] for part in _mixture(model, time))
    centres = np.log(SPOT * growths) + (own.rate - own.carry) * time - variances / 2
    deviations = np.sqrt(variances)
    low, high = (centres - 8 * deviations).min(), (centres + 8 * deviations + variances).max()
    logs, step = np.linspace(low, high, 20_001, retstep=True)
    density = weights @ norm.pdf(logs, centres[:, None], deviations[:, None])
    spots = np.exp(logs)[:, None]
    left = np.maximum(spots - amount, 0)
    values = merton_series(model, own, left, own.expiry - time)
    for allowed, own_spots in ((before, spots), (after, left)):
        values = np.maximum(values, own.sign * (own_spots - own.strike)) if allowed else values
    return np.exp(-own.rate * time) * step * density @ values


def _event(rng, model, own, /, **dynamics):
    time, amount = own.expiry * rng.uniform(0.02, 0.98), _spread(rng, 0.2, 30)
    arguments = own.arguments(dividends=[(time, amount)], **dynamics)
    if arguments["exercise"] == "american" and own.sign[0] > 0:
        return arguments, with_one_event(model, own, time, amount, before=True)
    is_bermudan = rng.random() < 0.5
    arguments["exercise"] = [time] if is_bermudan else "european"
    return arguments, with_one_event(model, own, time, amount, after=is_bermudan)


def integral_equation(rng):
    """American, by QuantLib's version of the method of Andersen, Lake and Offengenden."""
    vol = _spread(rng, 0.05, 1.2)
    own, end = _in_whole_days(rng, vol, 5)
    own = own._replace(rate=abs(own.rate))
    engine, values = (
        ql.QdFpAmericanEngine(_process(own, vol), ql.QdFpAmericanEngine.highPrecisionScheme()),
        [],
    )
    for sign, strike in zip(own.sign, own.strike, strict=True):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(int(sign), strike), ql.AmericanExercise(TODAY, end))
        option.setPricingEngine(engine)
        values.append(option.NPV())
    flat = [{"vol": vol}, {"vol": vol}, {"model": american.LocalVol(lambda spot, time: vol + 0 * spot)}]
    return own.arguments(exercise="american", **flat[rng.integers(3)]), np.array(values)


def dividend(rng):
    vol = _spread(rng, 0.03, 1.2)
    return _event(rng, american.Merton(vol, 0, 0, 0), Contracts.draw(rng, vol).sometimes_held(rng), vol=vol)


def _merton_market(rng, most_jumps):
    jumps = _spread(rng, 0.05, 5), rng.uniform(-0.6, 0.3) * rng.choice([0.2, 1]), _spread(rng, 0.01, 0.5)
    model = american.Merton(_spread(rng, 0.08, 0.6), *jumps)
    if rng.random() < 0.1:  # nearly a lattice
        model = american.Merton(model.vol / 4, *jumps[:2], 0)
    vol = (model.vol**2 + model.intensity * (model.jump_mean**2 + model.jump_std**2)) ** 0.5
    return model, Contracts.draw(rng, vol, min(most_jumps / model.intensity, 5)).sometimes_held(rng)


def merton(rng):
    model, own = _merton_market(rng, 8)
    return own.arguments(model=model), merton_series(model, own, SPOT, own.expiry)[0]


def merton_with_dividend(rng):
    model, own = _merton_market(rng, 3)
    return _event(rng, model, own, model=model)


def heston_call(model, forward, strike, expiry):
    """Not discounted. Lewis's integral, with the characteristic function in Gatheral's form."""

    def integrand(u):
        z = u - 0.5j
        b = model.kappa - 1j * model.rho * model.sigma * z
        root = np.sqrt(b * b + model.sigma**2 * (u * u + 0.25))
        ratio, decay = (b - root) / (b + root), np.exp(-root * expiry)
        level = (b - root) * expiry - 2 * np.log((1 - ratio * decay) / (1 - ratio))
        exponent = model.kappa * model.theta * level + model.v0 * (b - root) * (1 - decay) / (
            1 - ratio * decay
        )
        return np.exp(exponent / model.sigma**2 + 1j * u * np.log(forward / strike)).real / (u * u + 0.25)

    integral = quad_vec(integrand, 0, np.inf, epsabs=1e-10, epsrel=0, norm="max", limit=20_000)[0]
    return forward - np.sqrt(forward * strike) * integral / np.pi


def heston(rng):
    v0, theta = (_spread(rng, 0.1, 0.7) ** 2 for _ in range(2))
    model = american.Heston(v0, _spread(rng, 0.2, 8), theta, _spread(rng, 0.1, 1.5), rng.uniform(-0.95, 0.6))
    own = Contracts.draw(rng, v0**0.5, 5).sometimes_held(rng)
    calls = heston_call(model, own.forward, own.strike, own.expiry)
    return own.arguments(model=model), own.discount * (calls - (own.sign < 0) * (own.forward - own.strike))


def constant_elasticity(rng):
    """In the forward price, which is absorbed at zero. By Schroder's formula."""
    vol, power = _spread(rng, 0.1, 0.8), rng.uniform(0.1, 2)
    own = Contracts.draw(rng, vol).sometimes_held(rng)
    model = american.LocalVol(lambda s, t: vol * (s * np.exp((own.carry - own.rate) * t) / SPOT) ** -power)
    at_forward = 1 / (power**2 * vol**2 * own.expiry)
    at_strike = at_forward * (own.strike / own.forward) ** (2 * power)
    calls = own.forward * ncx2.sf(at_strike, 2 + 1 / power, at_forward)
    calls -= own.strike * ncx2.cdf(at_forward, 1 / power, at_strike)
    return own.arguments(model=model), own.discount * (calls - (own.sign < 0) * (own.forward - own.strike))


def smile(rng):
    """Brigo and Mercurio's local volatility, under which the spot is a mixture of lognormals."""
    calm, share = _spread(rng, 0.08, 0.5), _spread(rng, 0.003, 0.4)
    vols, weights = np.array([calm, calm * rng.uniform(1.2, 4)]), np.array([1 - share, share])
    own = Contracts.draw(rng, vols.mean(), 5).sometimes_held(rng)

    def local(spot, time):
        time, logs = np.maximum(time, 1e-12), np.log(spot / SPOT) - (own.rate - own.carry) * time
        calm, wild = (norm.logpdf(logs, -(vol**2) * time / 2, vol * np.sqrt(time)) for vol in vols)
        odds = np.exp(np.clip(calm - wild, -700, 700)) * weights[0] / weights[1]
        return np.sqrt((vols[0] ** 2 * odds + vols[1] ** 2) / (1 + odds))

    values = weights @ black(own.sign, own.forward, own.strike, vols[:, None] ** 2 * own.expiry)
    return own.arguments(model=american.LocalVol(local)), own.discount * values


def _process(own, vol):
    count, ql.Settings.instance().evaluationDate = ql.Actual365Fixed(), TODAY
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, count)) for r in (own.carry, own.rate))
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, count))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(SPOT)), *curves, vols)


def _in_whole_days(rng, vol, longest):
    own = Contracts.draw(rng, vol, longest)
    days = max(round(365 * own.expiry), 1)
    return own._replace(expiry=days / 365), TODAY + days


def _disguised(rng, vol):
    """One volatility, in any of the models."""
    models = [american.LocalVol(lambda spot, time: vol), american.Merton(vol, 0.5, 0, 0)]
    models.append(american.Heston(vol**2, 1, vol**2, 0, 0))
    return {"vol": vol} if rng.random() < 0.7 else {"model": models[rng.integers(3)]}


def barrier(rng):
    """European with a rebate, by QuantLib's version of Reiner and Rubinstein's formulas."""
    vol = _spread(rng, 0.08, 1)
    (own, end), is_down = _in_whole_days(rng, vol, 5), rng.random() < 0.5
    own = own._replace(rate=abs(own.rate))
    level = SPOT * np.exp((-1 if is_down else 1) * vol * own.expiry**0.5 * _spread(rng, 0.01, 4))
    rebate, values = rng.choice([0, rng.uniform(0, 5)]), []
    for sign, strike in zip(own.sign, own.strike, strict=True):
        side, payoff = (
            ql.Barrier.DownOut if is_down else ql.Barrier.UpOut,
            ql.PlainVanillaPayoff(int(sign), strike),
        )
        option = ql.BarrierOption(side, level, rebate, payoff, ql.EuropeanExercise(end))
        option.setPricingEngine(ql.AnalyticBarrierEngine(_process(own, vol)))
        values.append(option.NPV())
    limits = american.Barrier(*((level, None) if is_down else (None, level)), rebate)
    return own.arguments(exercise="european", barrier=limits, **_disguised(rng, vol)), np.array(values)


def one_touch(rng):
    """An American digital pays when the spot first gets to the strike. That time's density is known."""
    vol, side = _spread(rng, 0.08, 1), rng.choice([-1, 1])
    own = Contracts.draw(rng, vol, 5)
    own, distances = (
        own._replace(rate=abs(own.rate)),
        vol * own.expiry**0.5 * rng.uniform(0.01, 3, 2 * STRIKES),
    )
    drift = side * (own.rate - own.carry - vol**2 / 2)
    root, deviation = np.sqrt(drift**2 + 2 * own.rate * vol**2), vol * own.expiry**0.5
    values = sum(
        np.exp(
            distances * (drift + own_root) / vol**2
            + norm.logcdf(-(distances + own_root * own.expiry) / deviation)
        )
        for own_root in (root, -root)
    )
    terms = {
        "spot": SPOT * np.exp(-side * distances),
        "payoff": lambda spot: 100.0 * (side * (spot - SPOT) > 0),
    }
    return own.arguments(exercise="american", **_disguised(rng, vol)) | terms | {"strike": SPOT}, 100 * values


def corners(rng):
    """European sums of calls and digitals, with jumps in the spot or a smile."""
    vol = _spread(rng, 0.1, 0.6)
    model = american.Merton(
        vol, rng.choice([0, rng.uniform(0.1, 3)]), rng.uniform(-0.3, 0.1), rng.uniform(0.03, 0.3)
    )
    own = Contracts.draw(rng, vol, 3)._replace(sign=np.ones(2 * STRIKES))
    slopes, steps = rng.normal(size=(2, 2 * STRIKES)) * (rng.random((2, 2 * STRIKES)) < 0.3)
    spots = SPOT * np.exp(vol * own.expiry**0.5 * rng.normal(size=2 * STRIKES))

    def payoff(spot):
        return np.maximum(spot[:, None] - own.strike, 0) @ slopes + 5 * (spot[:, None] > own.strike) @ steps

    values = merton_series(model, own, spots, own.expiry) @ slopes
    for weight, growth, variance in zip(*_mixture(model, own.expiry), strict=True):
        logs = np.log(spots[:, None] / SPOT * own.forward * growth / own.strike)
        values += 5 * own.discount * weight * ndtr((logs - variance / 2) / variance**0.5) @ steps
    return own.arguments(exercise="european", model=model, payoff=payoff) | {"spot": spots}, values


FAMILIES = {
    "integral equation": integral_equation,
    "dividend": dividend,
    "Merton": merton,
    "Merton, dividend": merton_with_dividend,
    "Heston": heston,
    "constant elasticity": constant_elasticity,
    "smile": smile,
    "barrier": barrier,
    "one-touch": one_touch,
    "corners": corners,
}


def errors(name, seed, tol=None):
    """The true errors less what the exact values may miss, and the stated ones."""
    arguments, exact = FAMILIES[name](np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the finest grid")
        quote = american.price(**arguments, tol=tol)
    slack = ACCURACY.get(name, 2e-8 if "dividend" in name else 1e-12) * np.maximum(arguments["strike"], SPOT)
    return np.abs(quote.price - exact) - slack, quote.error
