"""Users' models on bv.StateModel, against loops in plain NumPy."""

import inspect

import examples
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import lognorm, norm
from state_examples import Flows, Hyperbolic, PlainGARCH, RealizedGARCH, TwoRegimes, normal

import bayesvol as bv
from bayesvol.calibration.estimate import without_prices_of_risk
from bayesvol.posterior.methods import persistence
from bayesvol.results.result import posterior_of

REGIMES = {"mu": 0.04, "low": 0.5, "gap": 3.0, "stay_low": 0.98, "stay_high": 0.95}
GARCH = {"mu": 0.03, "omega": 0.02, "alpha": 0.08, "beta": 0.9}


@pytest.fixture(scope="module")
def returns(sp500):
    return 100 * sp500.iloc[-600:]


@pytest.fixture(scope="module")
def flows(returns):
    noise = np.random.default_rng(0).standard_normal(len(returns))
    return {"flow": noise - 0.3 * returns, "regressors": {"stress": examples.uncertainty() / 100}}


def variances(result):
    return result.variances().summary().loc["returns", "mean"].to_numpy()


def test_realized_garch_gives_the_reference_values(shared):
    table = pd.read_csv(shared("benchmark_spy_realized_garch.csv"), index_col=0, parse_dates=True)
    r, rk = table["open_to_close_pct"], table["rk_pct2"]
    qmle = RealizedGARCH().qmle(r, realized=rk)
    assert_allclose(qmle.params[["beta", "gamma"]], [0.529, 0.443], atol=5e-4)
    assert qmle.loglik == pytest.approx(-1633.86, abs=5e-3)

    p, log_h, total, size = qmle.params, 0.0, 0.0, np.var(r.to_numpy())
    for x, measure in zip(r, rk, strict=True):
        h = size * np.exp(log_h)
        z = (x - p.mu) / h**0.5
        median = h * np.exp(p.xi + p.tau_1 * z + p.tau_2 * (z * z - 1))
        total += norm.logpdf(x, p.mu, h**0.5) + lognorm.logpdf(measure, p.sigma_u, scale=median)
        log_h = p.omega + p.beta * log_h + p.gamma * np.log(measure / size)
    assert qmle.loglik == pytest.approx(total, rel=1e-10)

    # The mean of exp(a z + b z^2) is known for a normal z.
    tilt = np.exp(p.tau_1**2 / (2 - 4 * p.tau_2) - p.tau_2) / np.sqrt(1 - 2 * p.tau_2)
    expected = qmle.variances().summary()["mean"]
    ratio = expected["realized"] / expected["returns"]
    assert_allclose(ratio, tilt * np.exp(p.xi + p.sigma_u**2 / 2), rtol=1e-5)


def test_two_regimes_match_hamiltons_filter(returns):
    given, h = TwoRegimes().at(REGIMES, returns), np.array([0.5, 3.5])
    moves = np.array([[0.98, 0.02], [0.05, 0.95]])
    high = (np.var(returns.to_numpy()) - 0.5) / 3
    chances, total, path = np.array([1 - high, high]), 0.0, []
    for r in returns:
        joint = chances * norm.pdf(r, 0.04, np.sqrt(h))
        path.append(chances @ h)
        chances, total = joint / joint.sum() @ moves, total + np.log(joint.sum())
    assert given.loglik == pytest.approx(total, rel=1e-10)
    assert_allclose(variances(given), path, rtol=1e-10)

    paths = given.simulate(10, paths=40_000, seed=1)
    shocks = paths["returns"].to_numpy() - 0.04
    ahead = np.array([chances @ np.linalg.matrix_power(moves, day) for day in range(10)])
    for power, exact in ((2, ahead @ h), (4, 3 * ahead @ h**2)):
        error = (shocks**power).std(axis=0) / len(shocks) ** 0.5
        assert (abs((shocks**power).mean(axis=0) - exact) < 4 * error).all()


def test_a_vector_of_lags_matches_a_loop(returns):
    qmle = Hyperbolic().qmle(returns)
    p = qmle.params
    weights = np.arange(1, 13) ** -p.d
    weights *= p.share / weights.sum()
    squares, path = np.full(12, (np.var(returns.to_numpy()) - p.omega) / p.share), []
    for r in returns:
        path.append(p.omega + weights @ squares)
        squares = np.append((r - p.mu) ** 2, squares[:-1])
    assert qmle.converged
    assert_allclose(variances(qmle), path, rtol=1e-10)
    assert qmle.loglik == pytest.approx(norm.logpdf(returns, p.mu, np.sqrt(path)).sum(), rel=1e-10)


def test_a_series_of_any_name_an_input_and_a_constant_match_a_loop(returns, flows):
    given = Flows().at(GARCH | {"kappa": 0.01, "memory": 0.2, "lean": -0.3}, returns, **flows)
    # An input is the value that was known at the close before.
    stress = flows["regressors"]["stress"]
    days = examples.realized().index
    stress = stress.reindex(days).shift().reindex(returns.index)
    stress.iloc[0] = flows["regressors"]["stress"][days[days.get_loc(returns.index[0]) - 1]]
    h, last, total = np.var(returns.to_numpy()), 0.0, 0.0
    for r, flow, x in zip(returns, flows["flow"], stress, strict=True):
        mean = 0.2 * last - 0.3 * (r - 0.03) / h**0.5
        total += norm.logpdf(r, 0.03, h**0.5) + norm.logpdf(flow, mean, flows["flow"].std(ddof=0))
        h, last = 0.02 + 0.08 * (r - 0.03) ** 2 + 0.01 * x * flow**2 + 0.9 * h, flow
    assert given.loglik == pytest.approx(total, rel=1e-10)


@pytest.mark.parametrize(
    ("options", "data", "more"),
    [
        (
            {"mean": "in-mean", "ar": 1, "errors": "t", "start": "presample"},
            {"events": bv.Events({"jobs": examples.FIRST_FRIDAYS}, days=["day"])},
            {"c": 0.02, "phi": -0.05, "nu": 7, "delta_jobs": 0.3},
        ),
        ({"start": "long-run"}, {"regressors": examples.monthly()}, {"theta_monthly": 0.01}),
    ],
)
def test_options_act_as_on_the_built_in_garch(returns, options, data, more):
    mine, built_in = (
        x(**options).at(GARCH | more, returns, **data) for x in (PlainGARCH, bv.GARCH)
    )
    assert mine.loglik == pytest.approx(built_in.loglik, rel=1e-12)
    assert_allclose(mine.forecast(30).summary()["mean"], built_in.forecast(30).summary()["mean"])


def test_a_long_run_component_is_that_of_garch_midas(returns):
    class AroundTau(bv.StateModel):
        states = ("g",)
        long_run = bv.LongRun(window=5, lags=4)
        parameters = bv.GARCH.variance_parameters[1:]

        def resting(self, p, variance, day):
            return {"g": variance / day.tau}

        def variance(self, p, state, day):
            return day.tau * state.g

        def step(self, p, state, day):
            return {"g": 1 + p.alpha * (day.shock**2 / day.tau - 1) + p.beta * (state.g - 1)}

    given = {"mu": 0.03, "alpha": 0.1, "beta": 0.8, "m": 0.3, "theta_rv": 0.1, "w_rv": 2.0}
    models = AroundTau(), bv.GARCHMIDAS(window=5, lags=4, start="sample")
    mine, built_in = (x.at(given, returns, sample=("2017", None)) for x in models)
    assert mine.loglik == pytest.approx(built_in.loglik, rel=1e-12)
    paths = (x.simulate(30, paths=20, seed=1)["returns"] for x in (mine, built_in))
    assert_allclose(*paths, rtol=1e-9)
    with pytest.raises(bv.InputError, match="needs the model's expected_step"):
        mine.simulate(5, paths=20, tau="forecast")


@pytest.mark.parametrize("family", [Flows, TwoRegimes])
def test_later_days_and_a_saved_file_give_the_same_filter(family, returns, flows, tmp_path):
    data = flows if family is Flows else {}
    early = family().qmle(returns[:500], **data)
    early.save(tmp_path / "fit.nc")
    later = bv.load(tmp_path / "fit.nc", model=family).filter(returns[500:], **data)
    assert_allclose(variances(later)[:500], variances(early), rtol=1e-12)
    tomorrow = early.variance_forecast(1).summary().loc["returns", "mean"].item()
    assert variances(later)[500] == pytest.approx(tomorrow, rel=1e-10)


def changed(parent, **members):
    return type("Changed", (parent,), members)


def peeking(self, p, state, day):
    return {"realized": bv.laws.Normal(day.realized, 1.0)}


def uneven(self, p, state, day):
    return {"returns": bv.laws.Mixture([0.5, 0.5], self.variances(p))}


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (changed(PlainGARCH, states="h"), "states must be a tuple"),
        (changed(PlainGARCH, observes=("volume",)), "must start with 'returns'"),
        (changed(PlainGARCH, observes=("returns", "rate")), "'rate', which is taken"),
        (changed(PlainGARCH, observes=("returns", "volume")), "a law for each further series"),
        (changed(PlainGARCH, variance=lambda self, p, state, day: 2 * state.h), "undo resting"),
        (changed(PlainGARCH, variance=lambda self, p, state, day: day.shock), "no 'shock' here"),
        (changed(PlainGARCH, step=lambda self, p, state, day: state.h), "step must give a dict"),
        (changed(PlainGARCH, expected_step=lambda *_: {"h": 5.0}), "expected_step's h is 5"),
        (changed(PlainGARCH, parameters=(normal("omega", 0.1),)), "no 'alpha' here"),
        (changed(Hyperbolic, step=lambda *_: {"squares": 1.0}), "a length of 1"),
        (changed(RealizedGARCH, laws=peeking), "reads that series or a later one"),
        (changed(TwoRegimes, laws=uneven), "the variance that its variance method gives"),
        (changed(PlainGARCH, observes=("returns", "step")), "'step', which is taken"),
        (changed(PlainGARCH, constraints=PlainGARCH.constraints[0]), "Put a comma"),
        (changed(PlainGARCH, constraints=(bv.Constraint("x", lambda p: p.beta < 1),)), "True or"),
        (changed(PlainGARCH, constraints=(bv.Constraint("x", lambda p: p.bta),)), "no 'bta' here"),
        (changed(PlainGARCH, laws=lambda *_: None), "laws must give a dict"),
        (changed(PlainGARCH, likelihood_of=("flow",)), "series in likelihood_of"),
        (changed(PlainGARCH, clip_variance=lambda *_: {}), "clip_variance takes a variance of"),
        (changed(RealizedGARCH, variance_states=1), "scale_variance takes a variance of"),
        (lambda: TwoRegimes(errors="t"), "Leave out errors="),
        (lambda: TwoRegimes(start="long-run"), "no long_run_variance method"),
    ],
)
def test_a_faulty_model_is_refused_when_it_is_made(family, message):
    with pytest.raises(bv.InputError, match=message):
        family()


def test_missing_series_are_asked_for(returns, flows):
    for data, message in (
        ({"regressors": flows["regressors"]}, "needs flow="),
        ({"flow": flows["flow"]}, "reads the input stress"),
        (flows | {"flow": flows["flow"].drop(returns.index[9])}, "flow has no value for 1 return"),
    ):
        with pytest.raises(bv.InputError, match=message):
            Flows().qmle(returns, **data)


def test_a_table_is_not_taken_for_a_series_of_any_name(returns, flows):
    table = pd.DataFrame({"Close": flows["flow"], "Volume": 1.0})
    with pytest.raises(bv.InputError, match="flow"):
        Flows().qmle(returns, **flows | {"flow": table})


def test_a_parameter_called_chi_is_not_a_price_of_risk(returns):
    class Renamed(PlainGARCH):
        parameters = (*PlainGARCH.parameters, normal("chi", 0.1))

    given = Renamed().at(GARCH | {"chi": 0.3}, returns)
    assert "chi" not in without_prices_of_risk(posterior_of(given))


def test_a_constraint_without_an_option_always_holds(returns):
    given = dict.fromkeys(["mu", "omega", "xi", "tau_1", "tau_2"], 0.0)
    given |= {"beta": 0.7, "gamma": 0.4, "sigma_u": 0.5}
    with pytest.raises(bv.InputError, match=r"beta \+ gamma < 1 cannot hold. Change them\.$"):
        RealizedGARCH(stationary=False).at(given, returns, realized=1e4 * examples.realized())


def test_a_history_of_premia_allows_a_state_of_either_sign(returns):
    qmle = RealizedGARCH(mean="risk-premium").qmle(returns, realized=1e4 * examples.realized())
    dates = ["2017-10-02", "2018-12-26"]  # the logarithm is below zero, and then above
    together = qmle.volatility_premium(5, dates=dates, paths=20_000).summary()["mean"]
    for date, found in zip(dates, together, strict=True):
        alone = qmle.volatility_premium(5, dates=[date], paths=20_000).summary()["mean"].item()
        assert found == pytest.approx(alone, rel=0.05)


def test_a_state_is_advised_only_where_it_stands_in_for_the_returns():
    class StartsFromTheSample(PlainGARCH):
        states = ("h", "level")

        def resting(self, p, variance, day):
            return {"h": variance, "level": p.sample_variance}

        def step(self, p, state, day):
            h = p.omega * state.level + p.alpha * day.shock**2 + p.beta * state.h
            return {"h": h, "level": state.level}

        def expected_step(self, p, state, day):
            h = p.omega * state.level + (p.alpha + p.beta) * state.h
            return {"h": h, "level": state.level}

    with pytest.raises(bv.InputError, match=r"Or pass state=.*'h', 'level'"):
        StartsFromTheSample().at(GARCH, variance=1.0)
    given = StartsFromTheSample().at(GARCH, state={"h": 1.0, "level": 2.0})
    assert_allclose(given.variance_forecast(2).summary()["mean"], [1.0, 0.04 + 0.98])

    params = {"mu": 0.0} | {x.name: x.guess for x in RealizedGARCH.parameters}
    for start in ({"variance": 1.0}, {"state": {"log_h": 0.0}}):
        with pytest.raises(bv.InputError, match="needs the returns") as refusal:
            RealizedGARCH().at(params, **start)
        assert "state=" not in str(refusal.value)


class OwnHEAVY(bv.StateModel):
    """The benchmark HEAVY, written with the optional members."""

    states = ("h_r", "h_R")
    observes = ("returns", "realized")
    parameters = bv.HEAVY().parameters
    default_mean = "zero"
    variance_states = 2
    constants = {"ratio": lambda data: data.realized.mean() / data.returns.var()}  # noqa: RUF012
    default_constants = {"ratio": 1.0}  # noqa: RUF012

    def resting(self, p, variance, day):
        return {"h_r": variance, "h_R": p.ratio * variance}

    def variance(self, p, state, day):
        return state.h_r

    def laws(self, p, state, day):
        return {"realized": bv.laws.Resampled(state.h_R)}

    def step(self, p, state, day):
        return {
            "h_r": p.omega_r + p.alpha_rR * day.realized + p.beta_r * state.h_r,
            "h_R": p.omega_R + p.alpha_RR * day.realized + p.beta_R * state.h_R,
        }

    def expectations(self, p, state, day):
        return {"realized": state.h_R}

    def clip_variance(self, p, state, day, floor, cap):
        return {"h_r": bv.maths.minimum(bv.maths.maximum(state.h_r, floor), cap)}

    def remarks(self, p):
        return [f"Realized variance is {p.ratio:.3f} of that of the returns."]


HEAVY = {"omega_r": 0.05, "alpha_rR": 0.5, "beta_r": 0.6}
HEAVY |= {"omega_R": 0.03, "alpha_RR": 0.4, "beta_R": 0.55}


def test_the_optional_members_make_a_users_model_the_built_in_heavy(returns):
    realized = 1e4 * examples.realized()
    mine, built_in = (x().at(HEAVY, returns, realized=realized) for x in (OwnHEAVY, bv.HEAVY))
    assert_allclose(mine.loglik_by_series, built_in.loglik_by_series, rtol=1e-12)
    assert_allclose(*(x.variances().summary()["mean"] for x in (mine, built_in)), rtol=1e-12)
    ratio = realized[returns.index].mean() / returns.var(ddof=0)
    assert f"Realized variance is {ratio:.3f} of" in repr(mine)

    def tomorrow(given):
        return given.variance_forecast(1).summary()["mean"].to_numpy()

    # Its own clip_variance leaves h_R as it is, and without data the ratio is the default.
    moved = OwnHEAVY().at(HEAVY, returns, realized=realized, variance=9.0)
    assert_allclose(tomorrow(moved), [9.0, tomorrow(built_in)[1]])
    shocks = mine.residuals(all_series=True)
    assert_allclose(tomorrow(OwnHEAVY().at(HEAVY, variance=2.0, residuals=shocks)), [2.0, 2.0])


def test_constants_read_history_and_the_likelihood_may_leave_out_a_series(returns):
    def first_week(data):
        data.notices.append("The first week is history.")
        return {"week": data.with_history("realized", 5)[:5].mean(), "ratio": 1.0}

    class Started(OwnHEAVY):
        history_days, likelihood_of = 5, ("realized",)
        constants = {("week", "ratio"): first_week}  # noqa: RUF012

        def initial(self, p, day):
            return {"h_R": p.week}

    realized = 1e4 * examples.realized()[returns.index]
    with pytest.warns(bv.BayesvolWarning, match="The first week is history"):
        given = Started().at(HEAVY, returns, realized=realized)
    mean, total = realized[:5].mean(), 0.0
    for x in realized[5:]:
        mean, total = 0.03 + 0.4 * x + 0.55 * mean, total + norm.logpdf(x**0.5, 0, mean**0.5)
    assert given.loglik == pytest.approx(total, rel=1e-10)


def test_regressors_are_added_once_beside_a_models_own_clip_or_its_own_addition(returns):
    class Clipped(PlainGARCH):
        def clip_variance(self, p, state, day, floor, cap):
            return {"h": bv.maths.minimum(bv.maths.maximum(state.h, floor), cap)}

    class Adding(bv.StateModel):
        states, parameters, added_power = ("h",), PlainGARCH.parameters, 2

        def resting(self, p, variance, day):
            return {"h": variance - day.added}

        def variance(self, p, state, day):
            return state.h + day.added

        def step(self, p, state, day):
            return {"h": p.omega + p.alpha * day.shock**2 + p.beta * day.variance}

    given, data = GARCH | {"theta_monthly": 0.05}, {"regressors": examples.monthly()}
    built_in = bv.GARCH().at(given, returns, **data)
    for family in (Clipped, Adding):
        mine = family().at(given, returns, variance=4.0, **data)
        assert mine.loglik == pytest.approx(built_in.loglik, rel=1e-12)
        assert mine.forecast(1).summary()["mean"].item() == pytest.approx(0.02 * 252**0.5)


def test_further_shocks_are_integrated_with_their_correlation():
    class Correlated(RealizedGARCH):
        parameters = (*RealizedGARCH.parameters, normal("rho", 0.6))
        shock_correlation = "rho"

    dynamics = Correlated()._spec.dynamics
    (z, other), weights = dynamics.quadrature(dynamics.guessed_values())
    assert_allclose([weights @ (z * other), weights @ other**2], [0.6, 1])


def test_a_generating_function_that_ignores_the_variance_ratio_is_not_used_with_one():
    class Unaware(bv.HestonNandi):
        def log_mgf_step(self, p, z, loadings, measure):
            return super().log_mgf_step(p | {"variance_ratio": 1.0}, z, loadings, measure)

    given = examples.HESTON_NANDI | {"variance_ratio": 1.2}
    for family, method in ((bv.HestonNandi, "fourier"), (Unaware, "mc")):
        assert family().at(given, variance=1e-4).price(spot=1, strike=1, days=2).method == method


def test_no_series_may_be_named_as_a_keyword_of_a_verb_that_takes_series():
    for verb in (bv.Model.fit, bv.Model.build, bv.Result.update, bv.backtest):
        for name in set(inspect.signature(verb).parameters) - {"realized", "implied", "series"}:
            with pytest.raises(bv.InputError, match=f"{name!r}, which is taken"):
                changed(PlainGARCH, inputs=(name,))()


@pytest.mark.parametrize("option", ["stationary", "positive"])
def test_a_constraint_that_is_switched_off_is_not_tried(option):
    family = changed(PlainGARCH, constraints=(bv.Constraint("x", lambda p: p.bta, option),))
    assert "x" not in repr(family(**{option: False})).split("Truncated to:")[1]
    with pytest.raises(bv.InputError, match="no 'bta' here"):
        family()


class Component(bv.StateModel):
    """Engle and Lee's two components, whose news is the shock less the variance."""

    states = ("h", "q")
    parameters = (*bv.GARCH.variance_parameters, normal("rho", 0.99), normal("phi", 0.03))

    def resting(self, p, variance, day):
        return {"h": variance, "q": variance}

    def variance(self, p, state, day):
        return state.h

    def step(self, p, state, day):
        q = p.omega + p.rho * state.q + p.phi * (day.shock**2 - state.h)
        return {"h": q + p.alpha * (day.shock**2 - state.q) + p.beta * (state.h - state.q), "q": q}


def decay(given, measure, pools=None):
    posterior = posterior_of(given)
    values = np.repeat(posterior.point.values, 1 if pools is None else len(pools), axis=0)
    return persistence(posterior, measure, values, pools)


def test_a_users_states_decay_as_their_closed_forms_say_under_each_measure(returns):
    own = {"lam": 0.3, "omega": 0.01, "alpha": 0.08, "beta": 0.85, "rho": 0.99, "phi": 0.03}
    given = Component(mean="risk-premium").at(own, variance=1.0)
    for measure, extra in (("physical", 0.0), ("duan", 0.3**2)):  # E[shock^2] is (1 + extra) h
        step = [[0.93 + 0.11 * extra, 0.99 - 0.93], [0.03 * extra, 0.99]]
        assert_allclose(decay(given, measure), max(abs(np.linalg.eigvals(step))), rtol=1e-8)

    own = {"lam": 0.3, "omega": 0, "beta": 0.5, "gamma": 0.4, "xi": 0, "sigma_u": 0.5}
    in_logs = RealizedGARCH(mean="risk-premium").at(
        own | {"tau_1": -0.1, "tau_2": 0.1}, returns, realized=1e4 * examples.realized()
    )
    assert_allclose(decay(in_logs, "duan"), 0.9, rtol=1e-8)


@pytest.mark.parametrize(
    ("family", "own", "shares"),
    [
        # Duan's shift multiplies the weight of squared shocks by 1 + lam^2.
        (PlainGARCH, {"omega": 0.02, "alpha": 0.08, "beta": 0.9}, {0.49: 0, 0.51: 1}),
        (Hyperbolic, {"omega": 0.2, "share": 0.8, "d": 0.4}, {0.49: 0, 0.51: 1}),
        (TwoRegimes, {x: REGIMES[x] for x in list(REGIMES)[1:]}, {0.51: 0}),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesvol.BayesvolWarning")
def test_a_users_model_that_explodes_only_under_the_pricing_measure_is_counted(family, own, shares):
    for lam, share in shares.items():
        given = family(mean="risk-premium").at(own | {"lam": lam}, variance=1.0)
        assert given.price(spot=1, strike=1, days=2, paths=4096).nonstationary_share == share


def test_older_lags_count_in_full_over_resampled_shocks():
    own = {"mu": 0, "omega": 0.02, "alpha": 0.1, "beta": 0.3, "beta_2": 0.5}
    pools = np.tile([-1.0, 1.0], (3, 1, 25))
    found = decay(bv.GARCH(q=2).at(own, variance=1.0), "physical", pools)
    assert_allclose(found, max(np.roots([1, -0.4, -0.5])))
