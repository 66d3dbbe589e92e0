import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol.pricing.black import implied_deviation, time_value


def test_implied_volatility_inverts_prices_however_small():
    rng = np.random.default_rng(0)
    volatility, days = (
        np.exp(rng.uniform(np.log(0.005), np.log(4), 5000)),
        rng.integers(1, 1260, 5000),
    )
    deviations = rng.uniform(-25, 25, 5000)
    strike = 100 * np.exp(deviations * volatility * np.sqrt(days / 252))
    terms = {"forward": 100, "strike": strike, "days": days, "rate": 0.03}
    terms["kind"] = np.where(strike > 100, "call", "put")
    prices = bv.black_scholes(volatility=volatility, **terms)
    assert prices.min() < 1e-100
    assert_allclose(bv.implied_volatility(prices, **terms), volatility, rtol=1e-8)


def test_in_the_money_options_invert_too_and_shapes_broadcast():
    terms = {"spot": 100, "strike": [80, 100, 125], "days": [[21], [252]], "rate": -0.01}
    for kind in ("call", "put"):
        prices = bv.black_scholes(volatility=0.35, kind=kind, dividend_yield=0.04, **terms)
        implied = bv.implied_volatility(prices, kind=kind, dividend_yield=0.04, **terms)
        assert_allclose(implied, np.full((2, 3), 0.35), rtol=1e-10, strict=True)


def test_prices_at_and_beyond_the_bounds():
    terms = {"spot": 100, "strike": 90, "days": 63, "rate": 0.05}
    floor = bv.black_scholes(volatility=0, **terms)
    assert floor == pytest.approx(100 - 90 * np.exp(-0.05 / 4))
    with pytest.warns(bv.BayesvolWarning, match="No volatility gives 2 prices"):
        implied = bv.implied_volatility([floor, floor - 0.01, 100.01, np.nan], **terms)
    assert_allclose(implied, [0, np.nan, np.nan, np.nan])


def test_the_inverse_keeps_its_digits_from_the_money_to_thirty_deviations_away():
    deviations = np.geomspace(1e-3, 5, 60)[:, None]
    log_strikes = deviations * np.linspace(-30, 30, 241)
    found = implied_deviation(log_strikes, time_value(log_strikes, deviations))
    np.testing.assert_allclose(found / deviations, 1, rtol=1e-11)
    edges = implied_deviation(np.zeros(6), np.array([0, 5e-324, 1e-14, -1e-9, 1, np.nan]))
    np.testing.assert_array_equal(edges, [0, 0, 0, np.nan, np.nan, np.nan])
