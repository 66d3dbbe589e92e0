"""Greeks, state prices, payoffs of the path and American exercise, against closed forms."""

import numpy as np
import pytest
from examples import HESTON_NANDI, NGARCH
from numpy.testing import assert_allclose
from scipy.stats import lognorm, norm

import bayesvol as bv

SIGMA, RATE, YIELD = 0.2, 0.05, 0.02
MARKET = {"spot": 100, "rate": RATE, "dividend_yield": YIELD}


def constant_variance(periods=252):
    given = {"lam": 0.0, "omega": SIGMA**2 / periods, "alpha": 0.0, "gamma": 0.0, "beta": 0.0}
    return bv.HestonNandi(periods_per_year=periods).at(given, variance=SIGMA**2 / periods)


@pytest.mark.parametrize(("method", "tolerance"), [("fourier", 1e-4), ("mc", 0.03)])
def test_greeks_at_constant_variance_are_black_and_scholes(method, tolerance):
    strike, days, years = np.array([92, 100, 108]), 63, 0.25
    terms = MARKET | {"strike": strike, "kind": "put"}
    found = constant_variance().greeks(**terms, days=days, method=method).summary()["mean"]
    d1 = (np.log(100 / strike) + (RATE - YIELD + SIGMA**2 / 2) * years) / (SIGMA * years**0.5)
    held = np.exp(-YIELD * years)
    later, now = (bv.black_scholes(volatility=SIGMA, days=x, **terms) for x in (days - 1, days))
    expected = {
        "delta": -held * norm.cdf(-d1),
        "gamma": held * norm.pdf(d1) / (100 * SIGMA * years**0.5),
        "vega": 100 * held * norm.pdf(d1) * years**0.5 / days,  # only the first day's moves
        "rho": -strike * years * np.exp(-RATE * years) * norm.cdf(SIGMA * years**0.5 - d1),
    }
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=tolerance)
    assert_allclose(found["theta"], later - now, atol=tolerance / 10)


def test_the_delta_of_foptions_and_a_vega_by_hand():
    given = {"lam": 0, "omega": 2.3e-6, "alpha": 2.9e-6, "gamma": 184.25, "beta": 0.85}
    h, terms = 1.0087172814e-4, {"spot": 100, "strike": 100, "days": 252, "rate": 0.05}
    found = bv.HestonNandi().at(given, variance=h).greeks(**terms).summary()["mean"]
    assert found["delta"].item() == pytest.approx(0.6739534, abs=1e-6)
    up, down = (
        bv.HestonNandi().at(given, variance=(np.sqrt(252 * h) + x) ** 2 / 252).price(**terms).draws
        for x in (1e-4, -1e-4)
    )
    assert found["vega"].item() == pytest.approx((up - down).item() / 2e-4, rel=1e-4)


def test_on_a_forward_delta_is_in_the_forward_and_the_last_day_ends_at_intrinsic_value():
    found = constant_variance().greeks(forward=100, strike=100, days=1, rate=RATE).summary()["mean"]
    price = bv.black_scholes(volatility=SIGMA, forward=100, strike=100, days=1, rate=RATE)
    expected = [np.exp(-RATE / 252) * norm.cdf(SIGMA / 252**0.5 / 2), -price, -price / 252]
    assert_allclose(found[["delta", "theta", "rho"]], expected, rtol=1e-5)


def test_state_prices_at_constant_variance_are_lognormal():
    levels, years, premium = np.array([88, 95, 100, 106, 114]), 0.25, 0.08
    table = constant_variance().state_prices(
        **MARKET, days=63, levels=levels, equity_premium=premium, paths=2**20
    )
    found = table.summary()["mean"]
    price, chance = (
        lognorm.pdf(
            levels, SIGMA / 2, scale=100 * np.exp((RATE - YIELD + x - SIGMA**2 / 2) * years)
        )
        for x in (0, premium)
    )
    price *= np.exp(-RATE * years)
    assert_allclose(found["state price"], price, rtol=0.02)
    assert_allclose(found["probability"], chance, rtol=0.02)
    assert_allclose(found["per unit probability"], price / chance, rtol=0.02)
    assert_allclose(found["expected return"], chance / price - 1, atol=0.02)


def test_state_prices_take_a_forward_in_place_of_the_spot():
    terms = {"days": 63, "levels": [95, 105], "rate": RATE, "paths": 4096}
    on_the_spot, on_a_forward = (
        constant_variance().state_prices(**terms, **level).summary().loc["state price", "mean"]
        for level in ({"spot": 100}, {"forward": 100 * np.exp(RATE / 4)})
    )
    assert_allclose(on_a_forward, on_the_spot)


def test_state_prices_are_the_curvature_of_fourier_prices_and_probabilities_have_the_models_mean():
    model, levels = bv.HestonNandi().at(HESTON_NANDI, variance=1e-4, rate=RATE), np.arange(40, 141)
    found = model.state_prices(**MARKET, days=42, levels=levels, paths=2**19).summary()["mean"]
    calls = model.price(**MARKET, days=42, strike=levels).summary()["mean"].to_numpy()
    assert_allclose(found["state price"][1:-1], np.diff(calls, 2), atol=0.0012)
    ends = 100 * np.exp(model.simulate(42, paths=400_000, seed=0)["returns"].sum("horizon"))
    assert found["probability"] @ levels == pytest.approx(float(ends.mean()), abs=0.05)


def test_a_geometric_asian_a_barrier_and_a_variance_swap():
    days, years = 63, 0.25

    def asian(paths):
        return np.maximum(np.exp(np.log(paths[:, 1:]).mean(axis=1)) - 100, 0)

    def call(paths):
        return np.maximum(paths[:, -1] - 100, 0)

    payoffs = {
        "asian": asian,
        "barrier": lambda paths: call(paths) * (paths.min(axis=1) > 94),
        "swap": lambda paths: (np.diff(np.log(paths)) ** 2).mean(axis=1) * 252,
    }
    table = constant_variance().price_payoff(payoffs, **MARKET, days=days).summary()
    drift, terms = RATE - YIELD - SIGMA**2 / 2, {"strike": 100, "days": days, "rate": RATE}
    spread = SIGMA**2 * (days + 1) * (2 * days + 1) / (6 * days**2)
    forward = 100 * np.exp((drift * (days + 1) / (2 * days) + spread / 2) * years)
    # Broadie, Glasserman and Kou (1997) move a barrier that is watched once a day.
    barrier = 94 * np.exp(-0.5826 * SIGMA / 252**0.5)
    plain, mirrored = bv.black_scholes(
        volatility=SIGMA, spot=[100, barrier**2 / 100], dividend_yield=YIELD, **terms
    )
    expected = [
        bv.black_scholes(volatility=spread**0.5, forward=forward, **terms),
        plain - (barrier / 100) ** (2 * drift / SIGMA**2) * mirrored,
        SIGMA**2 * np.exp(-RATE * years),
    ]
    assert (abs(table["mean"] - expected) < 4 * table["mc_error"]).all()


def test_a_european_payoff_has_the_price_of_the_option_on_the_same_paths():
    model, terms = bv.NGARCH().at(NGARCH, variance=2e-4), MARKET | {"days": 21, "paths": 8192}
    paid = model.price_payoff(lambda paths: np.maximum(97 - paths[:, -1], 0), **terms)
    assert paid.draws.item() == pytest.approx(
        model.price(strike=97, kind="put", **terms).draws.item()
    )


def test_american_puts_of_longstaff_and_schwartz():
    """Their Table 1, by finite differences, with 50 dates of exercise a year."""
    puts = constant_variance(50).price(
        spot=[36, 40, 44], strike=40, days=[[50], [100]], rate=0.06, kind="put", style="american"
    )
    table = puts.summary()
    assert (
        abs(table["mean"] - [4.478, 2.314, 1.110, 4.840, 2.885, 1.690]) < 3 * table["mc_error"]
    ).all()
    assert table["mc_error"].max() < 0.02


def test_early_exercise_is_worth_nothing_to_a_call_without_dividends_and_all_to_a_deep_put():
    model, terms = bv.NGARCH().at(NGARCH, variance=1e-4), {"spot": 100, "days": 42, "rate": 0.05}
    american, european = (
        model.price(strike=98, style=x, **terms) for x in ("american", "european")
    )
    assert american.draws.item() == pytest.approx(european.draws.item())
    assert model.price(
        strike=140, kind="put", style="american", **terms
    ).draws.item() == pytest.approx(40)


def test_a_posterior_gives_each_a_band_round_the_point_estimate(default_fit):
    fit, terms = default_fit(bv.NGARCH), MARKET | {"days": 21, "draws": 40, "paths": 8192}
    for result in (
        fit.greeks(strike=100, **terms),
        fit.price(strike=103, kind="put", style="american", **terms),
        fit.price_payoff(lambda paths: paths.max(axis=1), **terms),
        fit.state_prices(levels=[95, 105], **terms),
    ):
        table = result.summary()
        assert result.draws.shape[:2] == (4, 10)
        assert (table["sd"] > 0).all()
        assert_allclose(table["mean"], table["qmle"], rtol=0.05, atol=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.price_payoff(3, **MARKET, days=5), "must be a function"),
        (lambda x: x.price_payoff(np.mean, **MARKET, days=5), "Reduce along axis=1"),
        (lambda x: x.price_payoff(np.max, **MARKET, days=[5, 6]), "one value for each"),
        (lambda x: x.price_payoff(np.max, forward=100, days=5), "starts from the spot"),
        (lambda x: x.price(forward=1, strike=1, days=5, style="american"), "pays on the spot"),
        (lambda x: x.state_prices(**MARKET, days=5, equity_premium=8), "looks like percent"),
        (lambda x: x.state_prices(**MARKET, days=5, strike=100), "has no use for strike="),
        (lambda x: x.greeks(**MARKET, days=5, strikes=100), "Did you mean 'strike'"),
        (lambda x: x.price(spot=100, days=5), "Give strike="),
        (lambda x: x.price(100, strike=None), "Expected an OptionChain"),
    ],
)
def test_bad_requests_name_their_cure(call, message):
    with pytest.raises(bv.InputError, match=message):
        call(constant_variance())
