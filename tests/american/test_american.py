import itertools
import pickle

import numpy as np
import pytest
import QuantLib as ql
import scipy.sparse as sp
from scipy.special import ndtr
from scipy.stats import poisson

import ncpcore as nc
from ncpcore import american
from ncpcore.american import Curve, Heston, LocalVol, Merton

HESTON = Heston(0.0625, 5, 0.16, 0.9, 0.1)
TODAY = ql.Date(1, 1, 2026)


def european(kind, spot, strike, expiry, rate, dividend_yield, vol):
    sign, deviation = np.where(kind == "call", 1, -1), np.maximum(vol * np.sqrt(expiry), 1e-100)
    share, cash = spot * np.exp(-dividend_yield * expiry), strike * np.exp(-rate * expiry)
    d = (np.log(share + 1e-300) - np.log(cash + 1e-300)) / deviation + deviation / 2
    return sign * (share * ndtr(sign * d) - cash * ndtr(sign * (d - deviation)))


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def quantlib(kind, strike, days, engine):
    ql.Settings.instance().evaluationDate = TODAY
    payoff = ql.PlainVanillaPayoff(ql.Option.Put if kind == "put" else ql.Option.Call, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + int(days)))
    option.setPricingEngine(engine)
    return option.NPV()


def process(spot, rates, dividend_yield, vol):
    if isinstance(vol, float):
        vol = ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed())
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), flat(dividend_yield), rates, ql.BlackVolTermStructureHandle(vol)
    )


@pytest.mark.parametrize(
    ("kind", "spot", "strike", "days", "rate", "dividend_yield", "vol", "dividends", "expected"),
    [
        ("put", 36, 40, 365, -0.012, 0, 0.2, [], (5.79508, -0.6868, 0.0492)),
        ("call", 100, 80, 1095, -0.05, 0, 0.03, [], (20, 1, 0)),
        ("put", 7.05, 7.67, 601, 0.133, 0.013, 0.215, [], (0.71791, -0.6339, 0.5743)),
        ("put", 100, 100, 1825, -0.01, -0.03, 0.1, [], (6.04310, -0.3990, 0.0230)),
        ("call", 2900, 2800, 28, 0, 0, 0.2, [(27, 40)], (124.3031, 0.7492, 0.0020)),
        (
            "call",
            100,
            100,
            730,
            0.04,
            0,
            0.25,
            [(d, 2) for d in (90, 270, 455, 635)],
            (13.69631, 0.5778, 0.0117),
        ),
    ],
)
def test_reference_table(
    kind, spot, strike, days, rate, dividend_yield, vol, dividends, expected, instruction_set
):
    cash = [(day / 365, amount) for day, amount in dividends]
    quote = american.price(
        kind, spot, strike, days / 365, rate=rate, vol=vol, dividend_yield=dividend_yield, dividends=cash
    )
    np.testing.assert_allclose([quote.price, quote.delta, quote.gamma], expected, atol=2e-4)


def test_a_book_against_the_integral_equation():
    rng = np.random.default_rng(0)
    kind, days = rng.choice(["put", "call"], 300), rng.integers(7, 1096, 300)
    spot, rate, dividend_yield, vol = rng.uniform([70, 0.001, 0, 0.1], [130, 0.1, 0.08, 0.6], (300, 4)).T
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
    engines = [
        ql.QdFpAmericanEngine(process(s, flat(r), q, v), scheme)
        for s, r, q, v in zip(spot, rate, dividend_yield, vol, strict=True)
    ]
    truth = [quantlib(k, 100, d, engine) for k, d, engine in zip(kind, days, engines, strict=True)]
    for tol, rms in ((None, 1e-4), (1e-5, 1e-6)):
        quote = american.price(
            kind, spot, 100, days / 365, rate=rate, vol=vol, dividend_yield=dividend_yield, tol=tol
        )
        errors = np.abs(quote.price - truth)
        assert np.sqrt(np.mean(errors**2)) <= rms
        assert errors.max() <= 10 * rms
        assert np.mean(errors <= quote.error + 3e-6) > 0.99


def test_heston_and_merton_reference_values():
    quote = american.price("put", np.arange(8, 13), 10, 0.25, rate=0.1, model=HESTON)
    np.testing.assert_allclose(quote.price, [2, 1.107621, 0.520030, 0.213677, 0.082044], atol=1e-4)
    assert american.price(
        "put", 100, 100, 0.25, rate=0.05, model=Merton(0.15, 0.1, -0.9, 0.45)
    ).price == pytest.approx(3.2412435, abs=1e-4)


@pytest.mark.parametrize(
    "model",
    [Heston(0.04, 1.5, 0.04, 0.8, -0.8), Heston(0.09, 0.3, 0.02, 0.3, 0.5), Heston(0, 2, 0.09, 0.4, -0.3)],
)
def test_a_heston_call_without_dividends_is_european(model):
    for spot in (80.0, 100.0, 125.0):
        dynamics = ql.HestonProcess(
            flat(0.03),
            flat(0.0),
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            max(model.v0, 1e-12),
            model.kappa,
            model.theta,
            model.sigma,
            model.rho,
        )
        ql.Settings.instance().evaluationDate = TODAY
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(TODAY + 730)
        )
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(dynamics)))
        quote = american.price("call", spot, 100, 2, rate=0.03, model=model)
        assert abs(quote.price - option.NPV()) <= min(quote.error, 2e-3)


def test_heston_splitting_agrees_with_whole_lcp_steps():
    """Plain central differences on an even grid."""
    m, (spots, ds), (v, dv) = (
        HESTON,
        np.linspace(0, 20, 121, retstep=True),
        np.linspace(0, 1, 49, retstep=True),
    )

    def differences(n, h):
        first = sp.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(n, n)).tolil()
        second = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)).tolil()
        first[0, :2], first[-1, -2:], second[[0, -1]] = [-1, 1], [-1, 1], 0
        return first / h, second / h**2

    (s1, s2), (v1, v2) = differences(spots.size, ds), differences(v.size, dv)
    S, V = sp.diags_array(spots), sp.diags_array(v)
    across = m.sigma**2 / 2 * V @ v2 + sp.diags_array(m.kappa * (m.theta - v)) @ v1
    generator = sp.kronsum(0.1 * (S @ s1 - sp.eye_array(spots.size)), across)
    generator += sp.kron(V, S @ S @ s2 / 2) + m.rho * m.sigma * sp.kron(V @ v1, S @ s1)
    payoff = np.tile(np.maximum(10 - spots, 0), v.size)
    *_, (_, u) = american.obstacle_steps(generator, payoff, 0.25 * np.linspace(0, 1, 31) ** 2, tol=1e-7)
    quote = american.price("put", spots[54:72], 10, 0.25, rate=0.1, model=HESTON)
    assert u.reshape(v.size, -1)[3, 54:72] == pytest.approx(quote.price, abs=2e-3)


@pytest.mark.parametrize("model", [Merton(0.2, 1, -0.1, 0.3), Merton(0.1, 12, 0.02, 0.05)])
def test_a_merton_call_without_dividends_is_mertons_series(model):
    k, growth = np.arange(80), model.jump_mean + model.jump_std**2 / 2
    spots = 100 * np.exp(k * growth - model.intensity * np.expm1(growth))
    series = poisson.pmf(k, model.intensity) @ european(
        "call", spots, 105, 1, 0.05, 0, np.sqrt(model.vol**2 + k * model.jump_std**2)
    )
    assert american.price("call", 100, 105, 1, rate=0.05, model=model).price == pytest.approx(
        series, abs=5e-4
    )


def test_term_structures_and_put_dividends_against_finite_differences():
    dates, count = [TODAY, TODAY + 146, TODAY + 365], ql.Actual365Fixed()
    rates = ql.YieldTermStructureHandle(ql.ForwardCurve(dates, [0.09, 0.09, -0.02], count))
    vols = ql.BlackVarianceCurve(TODAY, dates[1:], [0.35, 0.28], count)
    cash = ql.DividendVector([TODAY + 73, TODAY + 292], [3.0, 4.0])
    coarse, fine = (
        quantlib(
            "put",
            105,
            365,
            ql.FdBlackScholesVanillaEngine(process(100.0, rates, 0.01, vols), cash, steps, 1200),
        )
        for steps in (730, 1460)
    )
    curves = {"rate": Curve([0.4, 1], [0.09, -0.02]), "vol": Curve.from_implied_vols([0.4, 1], [0.35, 0.28])}
    quote = american.price("put", 100, 105, 1, dividend_yield=0.01, dividends=[(0.2, 3), (0.8, 4)], **curves)
    assert quote.price == pytest.approx(2 * fine - coarse, abs=5e-4)


def test_local_volatility_against_a_displaced_diffusion():
    # With no rates, vol(S) = 0.2 (S + 30) / S makes S + 30 lognormal, and early exercise worthless.
    for f in (lambda spot, t: 0.2 * (spot + 30) / spot, lambda t, spot: 0.2 * (float(spot) + 30) / spot):
        for kind in ("put", "call"):
            quote = american.price(kind, 100, 110, 0.5, rate=0, model=LocalVol(f))
            assert quote.price == pytest.approx(european(kind, 130, 140, 0.5, 0, 0, 0.2), abs=2e-4)


@pytest.mark.parametrize("kind", ["put", "call"])
@pytest.mark.parametrize(
    "more",
    [
        {"vol": 0.3},
        {"vol": 0.3, "dividends": [(0.4, 2)]},
        {"model": Merton(0.2, 0.5, -0.2, 0.2)},
        {"model": HESTON},
        {"model": LocalVol(lambda s, t: 3 / np.sqrt(s))},
    ],
)
def test_greeks_are_the_derivatives_of_the_price(kind, more):
    def at(spot=100, elapsed=0.0, rate=0.05, **changes):
        shifted = {"dividends": [(t - elapsed, cash) for t, cash in more.get("dividends", [])]}
        return american.price(
            kind, spot, 100, 1 - elapsed, rate=rate, dividend_yield=0.04, **more | shifted | changes
        )

    quote, around = at(), at([98, 100, 102]).price
    assert quote.delta == pytest.approx((around[2] - around[0]) / 4, abs=1e-3)
    assert quote.gamma == pytest.approx(np.diff(around, 2)[0] / 4, abs=3e-4)
    assert quote.theta == pytest.approx((at(elapsed=0.02).price - at(elapsed=-0.02).price) / 0.04, abs=0.02)
    assert quote.rho == pytest.approx((at(rate=0.055).price - at(rate=0.045).price) / 0.01, rel=1e-2)
    assert quote.vega > 0


def test_vega_of_a_european_call():
    d1 = (0.05 + 0.02) / 0.2
    assert american.price("call", 100, 100, 1, rate=0.05, vol=0.2).vega == pytest.approx(
        100 * np.exp(-(d1**2) / 2) / np.sqrt(2 * np.pi), abs=0.01
    )


def test_edges_keep_within_the_known_bounds():
    axes = (
        [0, 1],
        [0, 1, 100, 103, 1e5],
        [0, 100],
        [0, 1e-12, 1e-5, 0.5, 30],
        [-0.05, 0, 0.05],
        [-0.08, 0, 0.04],
        [0, 1e-9, 0.01, 0.2, 3],
    )
    is_call, spot, strike, expiry, rate, dividend_yield, vol = np.array(list(itertools.product(*axes))).T
    kind = np.where(is_call, "call", "put")
    quote = american.price(kind, spot, strike, expiry, rate=rate, dividend_yield=dividend_yield, vol=vol)
    assert np.isfinite([quote.price, quote.delta, quote.gamma, quote.theta, quote.error]).all()
    for share in (0, 0.3, 1):
        assert np.all(
            quote.price + quote.error
            >= european(kind, spot, strike, share * expiry, rate, dividend_yield, vol)
        )
    assert np.all(
        quote.price
        <= np.where(is_call, spot * np.exp(0.08 * expiry), strike * np.exp(0.05 * expiry)) + quote.error
    )
    assert quote.gamma.min() >= 0


def test_limits():
    def price(kind, expiry=1, vol=0.2, rate=0.05, **more):
        return american.price(kind, 100, 100, expiry, rate=rate, vol=vol, **more).price

    assert price("put", rate=1e-311) == pytest.approx(price("put", rate=0))
    times = np.linspace(0, 30, 300_001)
    assert price("put", 30, 0, dividend_yield=0.1) == pytest.approx(
        100 * np.max(np.exp(-0.05 * times) - np.exp(-0.1 * times))
    )
    assert price("put", 30, 3) == pytest.approx(100 / (1 + 1 / 90) * (1 + 90) ** (-1 / 90), abs=1e-3)
    assert price("call", dividends=[(1, 5)]) == pytest.approx(price("call"), abs=2e-4)
    assert price("put", rate=0, dividends=[(1, 5)]) == pytest.approx(
        european("put", 100, 105, 1, 0, 0, 0.2), abs=2e-4
    )
    assert price("put", dividends=[(0.5, 1000)]) == pytest.approx(100 * np.exp(-0.025), abs=2e-4)
    assert price("call", dividends=[(0.5, 1000)]) == pytest.approx(price("call", 0.5), abs=2e-4)
    assert price("put", vol=0, dividends=[(0.5, 10)]) == pytest.approx(110 * np.exp(-0.025) - 100, abs=2e-4)
    assert (
        price("put", dividends=[(0, 10), (2, 50)])
        == american.price("put", 90, 100, 1, rate=0.05, vol=0.2).price
    )


@pytest.mark.parametrize("dividends", [[], [(0.3, 2)]])
def test_a_price_does_not_depend_on_the_rest_of_the_book(dividends):
    expiry = np.linspace(0, 2, 70).reshape(35, 2)
    book = american.price(
        ["put", "Call"], 95, 100, expiry, rate=0.06, dividend_yield=0.05, vol=0.3, dividends=dividends
    )
    alone = american.price(
        "call", 95, 100, expiry[20, 1], rate=0.06, dividend_yield=0.05, vol=0.3, dividends=dividends
    )
    assert book.price.shape == (35, 2)
    assert book.price[20, 1] == pytest.approx(alone.price, abs=1e-11)
    assert american.price("put", [], 1, 1, rate=0, vol=1).price.shape == (0,)


def test_boundary_and_surface():
    quote = american.price("put", 100, 100, 1, rate=0.06, vol=0.2)
    boundary, surface = quote.boundary(), quote.surface()
    inside, outside = american.price(
        "put", boundary.upper[0] + [-0.1, 0.1], 100, 1, rate=0.06, vol=0.2, tol=1e-6
    ).delta
    assert inside == -1 < outside
    assert not boundary.lower.any()
    assert boundary.upper[-1] == pytest.approx(100, abs=1)
    assert np.interp(100, surface.spots, surface.values[0]) == pytest.approx(quote.price, abs=5e-3)
    two = american.price("put", [90, 100], 100, 5, rate=-0.01, dividend_yield=-0.03, vol=0.1).boundary(1)
    assert (two.lower[-1], two.upper[-1]) == pytest.approx((100 / 3, 100), rel=0.02)
    assert 80 < american.price("put", 100, 100, 0.25, rate=0.1, model=HESTON).boundary().upper[0] < 83


@pytest.mark.parametrize("dividends", [[], [(0.25, 1.5)]])
def test_implied_vol_inverts_price(dividends):
    kind, vol = ["put", "call"] * 3, np.array([0.1, 0.2, 0.4, 0.8, 1.5, 3])
    common = {"rate": 0.04, "dividend_yield": 0.02, "dividends": dividends}
    prices = american.price(kind, 100, 103, 0.7, vol=vol, **common).price
    np.testing.assert_allclose(american.implied_vol(kind, prices, 100, 103, 0.7, **common), vol, atol=1e-5)


def test_implied_vol_gives_reasons():
    vols = pickle.loads(
        pickle.dumps(american.implied_vol("put", [5, 10, 12, 101, -1], 90, 100, 1, rate=0.05))
    )
    assert np.isnan(vols).tolist() == [True, True, False, True, True]
    assert [reason[:18] for reason in vols.reason[:4]] == [
        "the price is below",
        "the price has no t",
        "",
        "the price is above",
    ]
    assert float(american.implied_vol("put", 12, 90, 100, 1, rate=0.05)) == vols[2]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("kind", "straddle"),
        ("spot", -1),
        ("strike", -1),
        ("expiry", -1),
        ("vol", -0.1),
        ("rate", np.nan),
        ("dividend_yield", np.inf),
    ],
)
def test_bad_rows_are_named(name, value):
    arguments = {
        "kind": "put",
        "spot": 1,
        "strike": 1,
        "expiry": 1,
        "rate": 0,
        "vol": 0.2,
        "dividend_yield": 0,
    }
    with pytest.raises(ValueError, match=f"{name} must.*row 1"):
        american.price(**arguments | {name: [arguments[name], value]})


def test_a_percentage_draws_a_warning():
    with pytest.warns(UserWarning, match="percentage"):
        assert 99 < american.price("put", 100, 100, 1, rate=0.05, vol=25).price < 100


def test_the_stepper_prices_a_put():
    x = np.linspace(-1.5, 1.5, 1201)
    h, variance = x[1] - x[0], 0.04
    diffusion, drift = variance / 2 / h**2, (0.06 - variance / 2) / (2 * h)
    generator = sp.diags_array(
        [diffusion - drift, -2 * diffusion - 0.06, diffusion + drift], offsets=[-1, 0, 1], shape=(1201, 1201)
    )
    *_, (t, u) = american.obstacle_steps(
        generator, np.maximum(40 - 36 * np.exp(x), 0), np.linspace(0, 1, 101) ** 2
    )
    assert (t, u[600]) == pytest.approx((1, 4.48667), abs=3e-4)
    with pytest.raises(RuntimeError, match="failed"):
        next(american.obstacle_steps(generator, 0, [0, 1], np.ones(1201), max_iter=0))
    assert isinstance(nc.american.price("put", 1, 1, 1, rate=0, vol=0.1).price, float)
