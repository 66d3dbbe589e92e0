"""A trader's pictures show the quotes as they were made, and the prices that the verbs give."""

import numpy as np
import pandas as pd
import pytest
from examples import HESTON_NANDI
from numpy.testing import assert_allclose

import bayesvol as bv

DATE, DAYS = pd.Timestamp("2018-01-03"), (16, 23, 44, 163)
TERMS = {"spot": 100, "rate": 0.01, "dividend_yield": 0.01}
HALF_SPREAD, RICH = 0.002, (44, 103)


def smile(strike):
    return 0.16 - 0.3 * np.log(strike / 100)


def quoted(date=DATE):
    """Quote a known smile, a fifth of a point wide on each side, with one option a point dear."""
    frame = pd.MultiIndex.from_product([DAYS, range(93, 107)], names=["life", "strike"]).to_frame()
    life, strike = frame["life"].to_numpy(), frame["strike"].to_numpy()
    kind, expiry = np.where(strike < 100, "put", "call"), DATE + pd.to_timedelta(life, "D")
    terms = {"strike": strike, "kind": kind, "days": (expiry - date).days, "periods_per_year": 365}
    mid = smile(strike) + 0.01 * ((life == RICH[0]) & (strike == RICH[1]))
    bid, ask = (
        bv.black_scholes(volatility=mid + x * HALF_SPREAD, **terms, **TERMS) for x in (-1, 1)
    )
    table = pd.DataFrame({"expiry": expiry, "type": kind, "strike": strike, "bid": bid, "ask": ask})
    return bv.OptionChain(table, date=date, **TERMS)


@pytest.fixture(scope="module")
def market(sp500):
    given = bv.HestonNandi().at(HESTON_NANDI, sp500[:"2018-01-10"])
    return given.calibrate(quoted(), draws=100, chains=2, progressbar=False)


def drawn(ax, name):
    found = [x for x in (*ax.lines, *ax.collections) if x.get_label().startswith(name)]
    return found[0] if found else None


def test_a_smile_has_the_bids_and_asks_and_the_band_of_price(market):
    axes = market.plot_smiles()
    assert [x.get_title().split(", ")[1] for x in axes[:, 0]] == [f"{x} days" for x in DAYS]
    upper, strip = axes[0]
    bars = np.array(upper.collections[-1].get_segments())
    assert_allclose(bars[..., 1], smile(bars[..., 0]) + HALF_SPREAD * np.array([-1, 1]), atol=1e-8)
    strikes, fair = drawn(upper, "Fair value").get_data()
    assert_allclose(fair, smile(strikes), atol=HALF_SPREAD)
    assert np.abs(drawn(strip, "Mid").get_ydata()).max() < 100 * HALF_SPREAD
    when = {"asof": DATE, "expiry": DATE + pd.Timedelta(days=DAYS[0])}
    price = market.price(strike=strikes[30], **when, **TERMS).summary().iloc[0]
    corners = drawn(upper, "90% band").get_paths()[0].vertices
    ends = np.unique(corners[corners[:, 0] == strikes[30], 1])
    life = {"strike": strikes[30], "days": DAYS[0], "periods_per_year": 365}
    band = bv.black_scholes(volatility=ends, **life, **TERMS)
    assert_allclose(band, price[["lower", "upper"]].astype(float), atol=0.6 * price["sd"])
    marks = [drawn(x, "Rich") for x in axes[:, 1]]
    assert [x and list(x.get_xdata()) for x in marks] == [None, None, [RICH[1]], None]


def test_expiries_are_picked_and_a_later_date_is_a_forecast(market):
    def titles(expiries):
        return [x.get_title()[:10] for x in market.qmle.plot_smiles(expiries=expiries)[:, 0]]

    assert titles(2) == ["2018-01-19", "2018-06-15"]
    assert titles("2018-02-16") == ["2018-02-16"]
    later = market.plot_smiles(quoted(pd.Timestamp("2018-01-10")), expiries="2018-02-16")
    assert "forecast" in later[0, 0].figure.get_suptitle()
    assert drawn(later[0, 1], "Rich") is None


def test_residuals_mark_the_dear_quote_in_either_unit(market):
    for units, size in (("volatility", 1.0), ("spreads", 0.01 / (2 * HALF_SPREAD))):
        ax = market.plot_residuals(units=units)
        assert drawn(ax, "Rich").get_ydata() == pytest.approx([size], rel=0.1)
        assert drawn(ax, "Cheap") is None


def test_the_surface_is_that_of_price(market):
    ax = market.plot_surface()
    contours = ax.collections[1]
    points = [
        (x, y)
        for x, path in zip(contours.levels, contours.get_paths(), strict=True)
        for y in path.vertices
    ]
    inner = [(x, y) for x, y in points if abs(y[0] - round(y[0])) < 1e-9 and 0.95 < y[1] < 1.05]
    levels, places = map(np.array, zip(*inner, strict=True))
    terms = {"days": places[:, 0].round(), "strike": places[:, 1], "forward": 1.0, "asof": DATE}
    assert_allclose(market.price(**terms).summary()["implied_vol"], levels, atol=0.001)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda x: x.plot_smiles(expiries="2018-02-15"), "Try 2018-02-16"),
        (lambda x: x.plot_smiles(expiries=0), "expiries"),
        (lambda x: x.plot_smiles(date="2018-01-04"), "outside the data"),
        (lambda x: x.plot_residuals(units="spread"), "Did you mean 'spreads'"),
    ],
)
def test_a_wrong_choice_is_refused_with_its_cure(market, draw, message):
    with pytest.raises(bv.InputError, match=message):
        draw(market)
