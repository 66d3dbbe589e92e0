import matplotlib.pyplot as plt
import numpy as np
import pytest
from examples import HESTON_NANDI
from numpy.testing import assert_allclose

import bayesvol as bv

CURVES = {
    "volatility": (lambda one: one.volatility(draws=20), "mean"),
    "forecast": (lambda one: one.forecast(21), "mean"),
    "premium": (lambda one: one.volatility_premium(dates=("2008", "2009"), draws=8), "mean"),
    "smile": (
        lambda one: one.price(spot=1, strike=[0.9, 1, 1.1], days=21, draws=20),
        "implied_vol",
    ),
    "term": (lambda one: one.price(spot=1, strike=1, days=[5, 21], draws=20), "implied_vol"),
}


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_shows_the_table_its_band_and_the_qmle(default_fit, name):
    verb, column = CURVES[name]
    result, ax = verb(default_fit(bv.HestonNandi)), plt.subplots()[1]
    assert result.plot(ax, prob=0.8) is ax
    ax.figure.canvas.draw()
    assert_allclose(ax.lines[0].get_ydata(), result.summary()[column])
    assert {"80% posterior band", "QMLE"} <= {text.get_text() for text in ax.get_legend().texts}
    assert "annualised" in ax.get_ylabel()


def test_one_number_is_shown_as_its_distribution(default_fit):
    fit = default_fit(bv.HestonNandi)
    for result in (
        fit.price(spot=1, strike=1, days=5),
        fit.volatility_premium(5, draws=100),
        fit.forecast(1),
    ):
        ax = result.plot()
        assert sum(bar.get_height() * bar.get_width() for bar in ax.containers[0]) == pytest.approx(
            1
        )
        assert ax.lines[0].get_xdata()[0] == result.summary()["qmle"].iloc[0]


def test_a_point_estimate_without_dates_has_no_band(sp500):
    ax = bv.HestonNandi().at(HESTON_NANDI, np.array(sp500)).volatility().plot()
    assert (ax.get_xlabel(), len(ax.collections)) == ("Row", 0)


def test_a_notebook_shows_the_table_and_the_notices(default_fit):
    page = default_fit(bv.HestonNandi)._repr_html_()
    assert "<th>ess_bulk</th>" in page
    assert "omega &gt;= 0" in page


def test_options_that_form_no_smile_are_shown_as_prices(default_fit):
    prices = default_fit(bv.HestonNandi).price(spot=[95, 105], strike=100, days=21, draws=20)
    assert_allclose(prices.plot().lines[0].get_ydata(), prices.summary()["mean"])


def test_weeks_are_not_called_days():
    weekly = bv.HestonNandi(periods_per_year=52).at(HESTON_NANDI, variance=1e-4)
    assert weekly.forecast(4).plot().get_xlabel() == "Periods ahead"
    assert "on period 4" in repr(weekly.volatility_premium(4))
