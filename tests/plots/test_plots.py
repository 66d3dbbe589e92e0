import matplotlib.pyplot as plt
import numpy as np
import pytest
from examples import HESTON_NANDI, monthly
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


def test_the_news_impact_curve_shows_the_volatility_before_the_shock(default_fit):
    curve = default_fit(bv.HestonNandi).news_impact([2, -2, 0], volatility=0.3)
    lines = {line.get_label(): line for line in curve.plot().lines}
    assert_allclose(lines["Posterior mean"].get_xdata(), [-2, 0, 2])
    assert_allclose(lines["Posterior mean"].get_ydata(), curve.summary()["mean"].sort_index())
    assert_allclose(lines["Before the shock"].get_ydata(), 0.3)


def test_a_property_is_shown_as_its_distribution_or_through_time(default_fit):
    fit = default_fit(bv.HestonNandi)
    ax = fit.half_life().plot()
    assert "trading days" in ax.get_xlabel()
    assert ax.lines[0].get_xdata()[0] == fit.half_life().summary()["qmle"].item()
    history = fit.leverage_correlation(dates="2008", draws=8)
    assert_allclose(history.plot().lines[0].get_ydata(), history.summary()["mean"])


def test_an_infinite_property_has_no_plot():
    model = bv.IGARCH().at({"mu": 0, "omega": 1e-6, "alpha": 0.1}, variance=1e-4)
    with pytest.warns(bv.BayesvolWarning, match="infinite"):
        half_life = model.half_life()
    with pytest.raises(bv.InputError, match="no plot"):
        half_life.plot()


def test_long_run_plots_show_each_driver(sp500):
    model = bv.GARCHMIDAS(rv=True, lags={"rv": 6, "monthly": 4})
    fit = model.fit(
        sp500[-1000:], macro=monthly(), draws=50, tune=150, chains=2, seed=1, progressbar=False
    )

    def drawn(result):
        ax = result.plot()
        ax.figure.canvas.draw()
        return result.summary()["mean"], {x.get_label(): x.get_ydata() for x in ax.lines}

    table, lines = drawn(fit.components())
    assert_allclose(lines["Total"], table["total"])
    assert_allclose(lines["Long-run"], table["long-run"])
    assert_allclose(lines["Long-run from monthly alone"], table["monthly"])
    table, lines = drawn(fit.lag_weights())
    assert_allclose(np.concatenate([lines["rv"], lines["monthly"]]), table)
    table, lines = drawn(fit.variance_shares())
    assert_allclose(lines["Posterior mean"], table)
