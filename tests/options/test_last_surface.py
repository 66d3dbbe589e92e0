"""The last surface, carried forward, against volatilities that are worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from quote_examples import black

import bayesvol as bv


def chain(rows, spot=100):
    """Quote each date, expiry, kind, strike and volatility."""
    frame = pd.DataFrame(rows, columns=["date", "expiry", "type", "strike", "volatility"])
    years = (pd.to_datetime(frame["expiry"]) - pd.to_datetime(frame["date"])).dt.days / 365
    price = black(frame["type"], spot, frame["strike"], frame.pop("volatility") * years**0.5)
    terms = {"spot": spot, "rate": 0.0, "dividend_yield": 0.0, "settlement": "pm"}
    return bv.OptionChain(frame.assign(price=price), **terms)


TODAY, LATER, NEAR, FAR = "2018-06-06", "2018-06-13", "2018-07-06", "2018-09-04"
SEEN = [
    ("2018-05-30", NEAR, "C", 105, 0.5),  # not the last date
    (TODAY, NEAR, "P", 95, 0.24),
    (TODAY, NEAR, "C", 95, 0.4),  # in the money
    (TODAY, NEAR, "C", 105, 0.16),
    (TODAY, FAR, "P", 95, 0.3),
    (TODAY, FAR, "C", 105, 0.26),
]


def carried(expiry, strike, sticky, spot=100):
    later = chain([(LATER, expiry, "C", strike, 0.2)], spot)
    return bv.last_surface(chain(SEEN), sticky=sticky).price(later).summary()["implied_vol"].item()


@pytest.mark.parametrize(
    ("expiry", "strike", "expected"),
    [
        (NEAR, 95, 0.24),
        (NEAR, 102.5, 0.18),
        (FAR, 115, 0.26),
        ("2018-06-22", 100, 0.2),
        ("2018-12-21", 100, 0.28),
        ("2018-07-26", 100, np.sqrt((2 / 3 * 30 * 0.2**2 + 1 / 3 * 90 * 0.28**2) / 50)),
    ],
)
def test_an_option_keeps_its_volatility_wherever_the_spot_goes(expiry, strike, expected):
    assert carried(expiry, strike, "strike", spot=102) == pytest.approx(expected, rel=1e-5)


def test_or_a_moneyness_and_a_maturity_keep_theirs():
    assert carried("2018-07-13", 115.5, "moneyness", spot=110) == pytest.approx(0.16, rel=1e-5)


def test_it_has_a_summary_and_errors_but_no_band():
    surface = bv.last_surface(chain(SEEN))
    assert_allclose(surface.summary()["atm_vol"], [0.2, 0.28], rtol=1e-5)
    table = surface.pricing_errors(chain([(LATER, NEAR, "C", 105, 0.2)])).table()
    assert table["iv_bias"].item() == pytest.approx(-0.04, rel=1e-4)
    assert table["in_band"].isna().all()
    with pytest.raises(bv.InputError, match="Did you mean 'strike'"):
        bv.last_surface(chain(SEEN), sticky="strikes")
