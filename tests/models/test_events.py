import numpy as np
import pandas as pd
import pytest
from examples import FIRST_FRIDAYS, GARCH, HESTON_NANDI, THIRD_WEDNESDAYS, AbsoluteValueGARCH, long
from numpy.testing import assert_allclose

import bayesvol as bv

EVENTS = {"jobs": FIRST_FRIDAYS, "fed": THIRD_WEDNESDAYS}
DELTAS = {
    f"delta_{kind}{day}": size
    for kind, sizes in (("jobs", (0.1, 0.3, 0.05)), ("fed", (0.02, 0.5, 0.2)))
    for day, size in zip(("_before", "", "_after"), sizes, strict=True)
}
FLAT = {"mu": 0.0, "omega": 1e-4, "alpha": 0.0, "beta": 0.0}
ON_THE_DAY = {"days": ["day"]}


def indicators(index):
    """Mark the first trading day on or after each date, and its neighbours."""
    flags = {}
    for kind, dates in EVENTS.items():
        rows = {min(index[index >= date]) for date in dates if index[0] <= date <= index[-1]}
        day = pd.Series(index.isin(rows), index) * 1.0
        flags |= {f"delta_{kind}_before": day.shift(-1), f"delta_{kind}": day}
        flags[f"delta_{kind}_after"] = day.shift()
    return pd.DataFrame(flags).fillna(0)


@pytest.mark.parametrize("effect", ["multiplicative", "additive"])
def test_the_likelihood_equals_a_plain_loop(sp500, effect):
    returns, size = sp500["2015-01-06":], 1.0 if effect == "multiplicative" else 1e-4
    deltas = size * pd.Series(DELTAS)
    given = GARCH | deltas.to_dict()
    model = bv.GARCH().at(given, returns, events=bv.Events(EVENTS, effect=effect))
    effects, g, total = indicators(returns.index) * deltas, returns.var(ddof=0), 0.0
    for shock, today in zip(returns - 3e-4, effects.to_numpy(), strict=True):
        factor, g = (np.prod(1 + today), g) if size == 1 else (1, g + today.sum())
        total -= (np.log(2 * np.pi * g * factor**2) + (shock / factor) ** 2 / g) / 2
        g = 2e-6 + 0.08 * (shock / factor) ** 2 + 0.9 * g
    assert model.loglik == pytest.approx(total, abs=1e-8)


def flat(returns, dates, **data):
    """Make a model whose volatility is constant, but doubles on event days."""
    events = bv.Events(dates, **ON_THE_DAY)
    return bv.GARCH(start=1e-4).at(FLAT | {"delta_event": 1.0}, returns, events=events, **data)


def doubled(quantity):
    table = quantity.summary()
    return list(table.index[table["mean"] > 0.2])


def test_events_on_days_without_trading_move_to_the_next(sp500):
    # A Saturday, Good Friday, an afternoon, a repeat, and a day before the data.
    dates = ["2010-01-02", "2010-04-02", "2010-06-23 14:15", "2010-06-23", "1980-01-02"]
    expected = pd.to_datetime(["2010-01-04", "2010-04-05", "2010-06-23"])
    assert doubled(flat(sp500, dates).volatility()) == list(expected)


@pytest.mark.parametrize(
    "form",
    [
        lambda dates, index: list(dates.strftime("%Y-%m-%d")),
        lambda dates, index: pd.Series(dates.date),
        lambda dates, index: pd.DataFrame({"Date": dates, "note": "x"}),
        lambda dates, index: dates.to_numpy()[::-1],
        lambda dates, index: dates.tz_localize("US/Eastern"),
        lambda dates, index: pd.Series(index.isin(dates), index),
        lambda dates, index: pd.DataFrame({"event": index.isin(dates) * 1}, index),
    ],
)
def test_the_forms_of_a_list_of_dates_agree(sp500, form):
    dates = sp500.index[::50]
    assert doubled(flat(sp500, form(dates, sp500.index)).volatility()) == list(dates)


def test_returns_without_dates_take_row_numbers(sp500):
    model = flat(sp500.to_numpy()[:100], [5, 50, 102])
    assert (doubled(model.volatility()), doubled(model.forecast(5))) == ([5, 50], [3])


def test_coming_events_are_counted_in_trading_days(sp500):
    # The data end on 2018-12-31. New York is shut on 1 and 21 January, and London on the first.
    dates = ["2010-06-23", "2019-01-02", "2019-01-21", "2019-01-30"]
    assert doubled(flat(sp500, dates).forecast(25)) == [1, 14, 20]
    assert doubled(flat(sp500, dates, calendar="XLON").forecast(25)) == [1, 14, 21]
    assert doubled(flat(sp500, dates).forecast(5, asof="2010-06-18")) == [3]
    assert doubled(flat(sp500, dates).forecast(25, events=["2019-01-03"])) == [2]
    assert doubled(flat(sp500, dates).forecast(25, events=[])) == []


def test_returns_of_every_day_are_followed_by_every_day(sp500):
    returns = sp500.set_axis(pd.date_range(end="2018-12-31", periods=len(sp500)))
    assert doubled(flat(returns, ["2018-01-01", "2019-01-06"]).forecast(9)) == [6]


def test_the_last_day_of_the_sample_can_be_the_eve_of_an_event(sp500):
    events = bv.Events(["2010-06-23", "2019-01-02"], days=["before"])
    model = bv.GARCH(start=1e-4).at(FLAT | {"delta_event_before": 1.0}, sp500, events=events)
    assert doubled(model.volatility()) == list(pd.to_datetime(["2010-06-22", "2018-12-31"]))


def test_an_option_that_spans_an_event_has_its_variance_in_its_price(sp500):
    model = flat(sp500, ["2010-06-23", "2019-01-08"])
    table = model.price(spot=100, strike=100, expiry=["2019-01-07", "2019-01-08"]).summary()
    volatility = np.sqrt(252e-4 * np.array([4 / 4, (4 + 4) / 5]))
    exact = bv.black_scholes(spot=100, strike=100, days=[4, 5], volatility=volatility, rate=0)
    assert (abs(table["mean"] - exact) < 4 * table["mc_error"]).all()


def test_a_factor_leaves_no_trace_and_an_addition_decays(sp500):
    def extra(effect, delta):
        events = bv.Events(["2010-06-23", "2019-01-03"], effect=effect, **ON_THE_DAY)
        model = bv.GARCH().at(GARCH | {"delta_event": delta}, sp500, events=events)
        with_it, without = (model.forecast(5, events=x).summary()["mean"] ** 2 for x in (None, []))
        return with_it / without, (with_it - without) / 252

    assert_allclose(extra("multiplicative", 0.5)[0], [1, 2.25, 1, 1, 1])
    assert_allclose(
        extra("additive", 1e-4)[1], 1e-4 * np.append(0, 0.98 ** np.arange(4)), atol=1e-15
    )


def test_a_schedule_that_ends_before_the_horizon_draws_a_warning(sp500):
    model = flat(sp500, FIRST_FRIDAYS[FIRST_FRIDAYS < "2019"])
    with pytest.warns(bv.BayesvolWarning, match="dates of 'event' end at 2018-12-07.*events="):
        model.price(spot=1, strike=1, days=21, paths=4096)
    assert model.forecast(21, events=[]).notices == model.forecast(21, asof="2015").notices == ()


@pytest.mark.parametrize("days", [ON_THE_DAY, long({})], ids=["on the day", "on three days"])
def test_shrinkage_pulls_in_noise_and_spares_a_real_effect(sp500, days):
    rng, returns = np.random.default_rng(0), sp500.copy()
    dates = {f"kind{i}": rng.choice(returns.index, 150, replace=False) for i in range(6)}
    returns[dates["kind0"]] *= 1.8
    fit = bv.GARCH().fit(
        returns,
        events=bv.Events(dates, shrinkage=True, **days),
        chains=2,
        seed=1,
        progressbar=False,
    )
    table = fit.summary().filter(like="delta_", axis=0)
    noise = table.drop("delta_kind0")
    assert (noise["mean"] ** 2).sum() < (noise["qmle"] ** 2).sum() / 3
    assert table.loc["delta_kind0", "mean"] > 0.85 * table.loc["delta_kind0", "qmle"]
    assert [x for x in fit.notices[len(fit.qmle.notices) :] if "too narrow" not in x] == []


def test_events_serve_a_users_model_and_end_fourier_prices(sp500, tmp_path):
    qmle = AbsoluteValueGARCH().qmle(sp500, events=EVENTS)
    assert qmle.loglik > AbsoluteValueGARCH().qmle(sp500).loglik
    qmle.save(tmp_path / "mine.nc")
    assert bv.load(tmp_path / "mine.nc", model=AbsoluteValueGARCH).params.equals(qmle.params)
    model = bv.HestonNandi().at(HESTON_NANDI | DELTAS, sp500, events=EVENTS)
    assert model.price(spot=1, strike=1, days=5, paths=4096).method == "mc"


def test_a_fitted_model_takes_the_events_of_its_next_data(sp500):
    fitted = bv.GARCH().qmle(sp500, events=EVENTS).model
    assert list(fitted.qmle(sp500).params.index) == list(GARCH)
    with pytest.raises(bv.InputError, match="needs the returns"):
        fitted.at(GARCH | DELTAS, variance=1e-4)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (
            lambda: {"late": ["2030-01-03"]},
            "'late' never occurs in the sample.*run from 2030-01-03",
        ),
        (lambda: [], "never occurs"),
        (lambda: {}, "no kinds of event"),
        (lambda: {"a": FIRST_FRIDAYS, "b": FIRST_FRIDAYS}, "delta_a, .*delta_b.*collinear"),
        (lambda: {"a": FIRST_FRIDAYS, "a after": THIRD_WEDNESDAYS}, "name of the day before or"),
        (lambda: pd.date_range("1990", "2020"), "on every day"),
        (lambda: [5, 9], "Give events as dates"),
        (lambda: ["2010-06-23", "soon"], "not a date"),
        (lambda: ["03/04/2010"], "day or month first"),
        (lambda: bv.Events(FIRST_FRIDAYS, effect="added"), "Unknown effect"),
        (lambda: bv.Events(FIRST_FRIDAYS, days=[-1]), "Unknown event day"),
        (lambda: bv.Events(FIRST_FRIDAYS, shrinkage="yes"), "shrinkage must be"),
    ],
)
def test_bad_events_are_refused_with_their_cause(sp500, events, message):
    with pytest.raises(bv.InputError, match=message):
        bv.GARCH().qmle(sp500, events=events())


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (FIRST_FRIDAYS[::50], "occurs only 4 times"),
        (FIRST_FRIDAYS[-120:], "miss 6.% of the sample"),
    ],
)
def test_scarce_events_draw_a_warning(sp500, dates, message):
    with pytest.warns(bv.BayesvolWarning, match=message):
        bv.GARCH().qmle(sp500, events=dates)


def test_coming_events_must_be_of_kinds_that_were_fitted(sp500):
    model = bv.GARCH().at(GARCH | DELTAS, sp500, events=EVENTS)
    for events, message in (({"feds": []}, "Did you mean 'fed'"), (["2019-01-03"], "which kind")):
        with pytest.raises(bv.InputError, match=message):
            model.forecast(events=events)
    with pytest.raises(bv.InputError, match="fitted without events"):
        bv.GARCH().at(GARCH, sp500).forecast(events=["2019-01-03"])


@pytest.mark.parametrize("flags_as", [np.asarray, lambda x: x.astype(int).tolist()])
def test_flags_without_an_index_go_by_position_whatever_the_labels(sp500, flags_as):
    flags = sp500.index.isin(FIRST_FRIDAYS)
    given = GARCH | {"delta_event": 0.5}

    def loglik(returns, dates):
        return bv.GARCH().at(given, returns, events=bv.Events(dates, days=["day"])).loglik

    from_one = pd.Series(sp500.to_numpy(), range(1, len(sp500) + 1))
    for returns in (sp500, sp500.to_numpy(), from_one):
        assert loglik(returns, flags_as(flags)) == loglik(sp500, sp500.index[flags])
    with pytest.raises(bv.InputError, match="5,029 flags, for 5,030 returns"):
        loglik(sp500, flags_as(flags[1:]))


def test_coming_events_that_all_lie_in_the_past_draw_a_warning(sp500):
    model = bv.GARCH().at(GARCH | DELTAS, sp500, events=EVENTS)
    with pytest.warns(bv.BayesvolWarning, match="'fed' end at 2018-01-03.*no such event"):
        model.forecast(events={"fed": ["2018-01-03"]})


@pytest.mark.parametrize(("first", "last", "periods"), [("W-MON", "W-FRI", 52), ("MS", "ME", 12)])
def test_returns_dated_by_their_first_day_draw_a_warning(sp500, first, last, periods):
    model, events = bv.GARCH(periods_per_year=periods), bv.Events(FIRST_FRIDAYS[::5], days=["day"])
    for rule, side, warned in ((first, "left", True), (last, "right", False)):
        returns = sp500.resample(rule, label=side, closed=side).sum()
        notices = model.qmle(returns, events=events).notices
        assert any("first day of their periods" in one for one in notices) == warned
