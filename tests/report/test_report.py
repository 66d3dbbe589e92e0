import os
import re
import shutil

import arch.data.vix
import matplotlib.pyplot as plt
import numpy as np
import pytest
from examples import (
    FIRST_FRIDAYS,
    GJR,
    HESTON_NANDI,
    AbsoluteValueGARCH,
    chain_from,
    needed_data,
    realized,
)
from matplotlib.axes import Axes
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol._messages import collecting
from bayesvol.models.registry import MODELS
from bayesvol.report.outlook import Outlook
from bayesvol.report.subject import Request
from bayesvol.results.result import outlook_of, posterior_of

HOSTILE = '<script>alert(1)</script> & "$\\x$" {{ 7*7 }}'
ORDER = [
    "Verdict",
    "Data and notices",
    "Equations",
    "Priors",
    "Posterior beside QMLE",
    "Diagnostics",
    "Checks",
    "Volatility",
    "Prices",
    "Volatility premium",
    "Limits",
    "Reproducing it",
    "Sign-off",
]
SHORT = {"draws": 300, "chains": 2, "seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def fit(sp500):
    returns = sp500["2014":].copy()
    returns.attrs = {"source": HOSTILE, "notices": [HOSTILE]}
    return bv.HestonNandi().fit(returns, rate=0.02, events={"<b>jobs": FIRST_FRIDAYS}, **SHORT)


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    return fit.report(tmp_path_factory.mktemp("report") / "report.html", title=HOSTILE)


@pytest.fixture(scope="module")
def browser():
    if not (
        chromium := next(
            filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
        )
    ):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.mark.parametrize("width", [1280, 375])
def test_it_renders_alone_at_any_width_and_text_stays_text(page, browser, width):
    tab, seen = browser.new_page(viewport={"width": width, "height": 800}), []
    for event in ("request", "dialog", "pageerror", "console"):
        tab.on(event, lambda x: seen.append(getattr(x, "url", x)))
    tab.goto(page.as_uri())
    assert [x for x in seen if not str(x).startswith("data:")] == [page.as_uri()]
    assert tab.locator("h2").all_inner_texts() == ORDER
    assert (tab.title(), tab.locator("h1").inner_text()) == (HOSTILE, HOSTILE)
    assert tab.get_by_text(HOSTILE, exact=True).count() == 2
    assert tab.locator("script, b").count() == 0
    assert tab.evaluate("document.documentElement.scrollWidth") == width
    assert tab.evaluate("[...document.images].filter(x => x.naturalWidth && x.alt).length") == 13


def test_it_prints_without_cutting_a_table(page, browser):
    tab = browser.new_page(viewport={"width": 673, "height": 900})  # A4 less the margins
    tab.goto(page.as_uri())
    tab.emulate_media(media="print")
    assert (
        tab.evaluate(
            "Math.max(...[...document.querySelectorAll('table, img')].map(x => "
            "x.getBoundingClientRect().right))"
        )
        <= 673
    )
    assert 3 <= len(re.findall(rb"/Type /Page\b", tab.pdf(format="A4"))) <= 9


def test_its_figures_are_the_fits_and_its_recipe_gives_the_fit_again(fit, page, sp500):
    import html

    text = html.unescape(page.read_text("utf-8"))
    assert all(x in text for x in (*fit.check().failures, *fit.notices))
    assert f">{fit.summary()['mean']['beta']:.4g}<" in text
    recipe = re.search(r"<pre>(model = .*?)\nfit.report", text, re.DOTALL)[1]
    names = {"bv": bv, "returns": sp500["2014":], "events": {"<b>jobs": FIRST_FRIDAYS}}
    exec(recipe, names)
    assert names["fit"].summary().equals(fit.summary())


def test_a_quantity_is_computed_once_and_warns_each_time(sp500):
    wild = bv.GJR().at(GJR | {"alpha": 0.1, "gamma": 0.1, "beta": 0.849}, 3 * sp500[-300:])
    outlook = Outlook(posterior_of(wild), Request(None, 100.0, 0.0, None, 0))
    with collecting() as first:
        prices = outlook.prices()
    with collecting() as second:
        assert outlook.prices() is prices
    assert first == second == [x for one in prices for x in one.notices] != []


def test_the_verdict_has_three_grades(default_fit):
    from simulation_studies import LEVERED, simulated

    from bayesvol.report.page import verdict_of

    def grade(fit):
        return verdict_of(fit.check(), []).grade

    samples = [simulated(bv.GJR(), LEVERED | {"alpha": 0.03}, 2500, seed) for seed in range(3)]
    # A true model fails some check now and then.
    assert [grade(bv.GJR().qmle(x)) for x in samples].count("pass") >= 2
    assert grade(default_fit(bv.GJR)) == "doubt"
    assert grade(bv.GJR().fit(samples[0], **SHORT | {"draws": 50})) == "fail"


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"spot": -1}, "positive price"),
        ({"dividend_yield": 2}, "percent"),
        ({"chain": 1}, "OptionChain"),
    ],
)
def test_a_wrong_argument_spares_an_earlier_report(fit, page, terms, message):
    before = page.read_bytes()
    with pytest.raises(bv.InputError, match=message):
        fit.report(page, **terms)
    assert page.read_bytes() == before


def assert_whole(result, folder, more=()):
    text = result.report(folder / "report.html").read_text("utf-8")
    assert len(re.findall("<h2>", text)) == len(ORDER) + len(more)
    assert all(f"<h2>{heading}</h2>" in text for heading in more)
    assert not re.findall(r"Not given[^<]*|>nan<", text)
    return text


@pytest.mark.long
@pytest.mark.parametrize("name", MODELS)
def test_every_model_is_adjusted_checked_and_reported(name, default_fit, sp500, tmp_path):
    family = MODELS[name]
    assert_whole(default_fit(family).adjusted(progressbar=False), tmp_path)
    assert np.isfinite(
        family().prior_predictive(sp500, **needed_data(family)).summary()["p_value"]
    ).all()


@pytest.mark.long
def test_a_users_model_lacks_only_the_property_that_has_no_closed_form(sp500, tmp_path):
    fit = AbsoluteValueGARCH().fit(sp500, **SHORT)
    text = fit.report(tmp_path / "report.html").read_text("utf-8")
    assert len(re.findall("<h2>", text)) == len(ORDER)
    (missing,) = re.findall(r"Not given[^<]*|>nan<", text)
    assert "The long-run variance" in missing
    assert f">{fit.persistence().summary()['median'].item():.4f}<" in text


@pytest.fixture(scope="module")
def panel(sp500):
    days = (100 * np.exp(sp500["2018-11":].cumsum()))[::10]
    return chain_from(bv.HestonNandi().at(HESTON_NANDI, sp500), days, noise=0.003, shared=0.01)


@pytest.mark.long
def test_given_values_and_calibrations_are_reported(sp500, default_fit, panel, tmp_path):
    fit, day = default_fit(bv.HestonNandi), panel.filter(dates=panel.dates[-1])
    vix = {"vix": arch.data.vix.load(), "dates": ("2016", "2018")}
    few = {"draws": 100, "chains": 2, "progressbar": False}
    for result in (
        bv.GJR().at(GJR, sp500.to_numpy()),
        fit.calibrate(**vix, premium="constant"),
        fit.qmle.calibrate(day, loss="vega"),
    ):
        assert_whole(result, tmp_path)
    for result, part in (
        (fit.calibrate(**vix, **few), "left out, between"),
        (fit.calibrate(day, **few), "One date cannot tell"),
        (fit.calibrate(panel, joint=True, **few), "Forecasts of the quotes"),
        (fit.qmle.calibrate(**vix).update(chain=day), "Rich and cheap"),
    ):
        assert part in assert_whole(result, tmp_path, ["The market"])


@pytest.mark.usefixtures("few_draws")
def test_a_surfaces_report_has_true_forecasts_and_stays_physical(sp500, panel, tmp_path):
    first, last = panel.filter(dates=(None, panel.dates[-2])), panel.filter(dates=panel.dates[-1])
    given = bv.HestonNandi().at(HESTON_NANDI, sp500[: panel.dates[-2]])
    earlier = given.calibrate(first)
    market = earlier.update(sp500, chain=last)
    text = assert_whole(market, tmp_path, ["The market"])
    # The calibration that never saw the last date makes the same forecast, by way of prices.
    unseen = earlier.pricing_errors(last, returns=sp500).table().iloc[0]
    outlook = outlook_of(market, Request(None, 100.0, 0.0, None, 0))
    scored = outlook.forecasts()
    assert list(scored.index) == list(panel.dates[1:])
    assert scored["iv_rmse"].iloc[-1] == pytest.approx(unseen["iv_rmse"], rel=0.02)
    assert scored["in_90"].iloc[-1] == unseen["in_band"]
    assert f">{scored['iv_rmse'].iloc[-1]:.2%}<" in text
    physical = given.filter(sp500)
    assert_allclose(outlook.volatility().draws, physical.volatility().draws)
    assert_allclose(outlook.forecast().draws, physical.forecast(63).draws)


def test_every_other_result_draws_on_the_axes_given(fit, sp500):
    check = fit.check(draws=200)
    kinds = ("overview", "pit", "qq", "autocorrelation", "paths", "returns: kurtosis")
    drawers = [lambda ax, kind=kind: check.plot(ax, kind=kind) for kind in kinds]
    drawers += [
        fit.event_effects().plot,
        fit.forecast(5).sources().plot,
        fit.volatility(dates="2018").sources().plot,
        bv.GARCHMIDAS().search(sp500, window=[5, 21], lags=[4, 12]).plot,
        bv.HEAVY("asymmetric").eliminate(sp500, realized=realized()).plot,
        lambda ax: fit.plot(ax, parameters="beta"),
    ]
    for draw in drawers:
        ax = plt.subplots()[1]
        assert draw(ax) is ax
        assert ax.has_data()
        assert ax.get_title()
        assert ax.get_legend()
        ax.figure.canvas.draw()
        plt.close(ax.figure)


def test_parameters_are_drawn_against_the_prior_and_the_qmle(fit):
    for result in (fit, fit.qmle, bv.GJR().at(GJR, variance=1e-4)):
        for ax in (None, plt.subplots()[1]):
            axes = result.plot(ax)
            assert [x.get_title() for x in axes] == list(result.summary().index)
            assert all(isinstance(x, Axes) for x in axes)
    lines, labels = fit.plot(parameters="beta").get_legend_handles_labels()
    assert {"Posterior", "Prior", "QMLE"} < set(labels)
    assert lines[labels.index("QMLE")].get_xdata()[0] == fit.qmle.params["beta"]
    assert "alpha gamma^2 + beta &lt; 1" in fit.model._repr_html_()
