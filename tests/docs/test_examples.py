"""Each page's example runs, and prints figures that arch, NumPy or a closed form gives too."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from arch import arch_model
from examples import of_family
from numpy.testing import assert_allclose

import bayesvol as bv

ROOT = Path(__file__).parents[2]
EXAMPLES = {
    page.stem: "\n".join(blocks)
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}


def means(quantity):
    return quantity.summary()["mean"]


def by_arch(percent, **form):
    return arch_model(percent, **form).fit(disp="off", backcast=percent.var())


def assert_near_black_and_scholes(prices, result, days):
    """Skew and premia move an implied volatility by under a quarter of the expected one."""
    expected = means(result.forecast(days, cumulative=True)).iloc[-1]
    assert_allclose(prices.summary()["implied_vol"], expected, rtol=0.25)


# Each of these takes the example's variables and what it printed. It gives the figures that it has
# checked, which must then be in the printed text.


def readme(made, printed):
    table, _, premium = printed
    p, h, loglik = table["qmle"], made.prices.pipe(np.log).diff().var(ddof=0), 0.0
    for r in np.diff(np.log(made.prices)):
        z = (r - 0.03 / 252 - (p.lam - 0.5) * h) / h**0.5
        loglik -= (np.log(2 * np.pi * h) + z**2) / 2
        h = p.omega + p.beta * h + p.alpha * (z - p.gamma * h**0.5) ** 2
    assert made.fit.qmle.loglik == pytest.approx(loglik, abs=1e-6)
    assert (abs(table["mean"] - p) < 2 * table["sd"]).all()
    assert 0 < means(premium).item() < 0.02
    return [*table["mean"], *means(premium)]


def adding_a_model(made, printed):
    """December 2018 was wild, and any sound model forecasts about what GARCH does."""
    theirs = by_arch(100 * made.returns).forecast(horizon=5).variance.iloc[-1]
    assert_allclose(means(printed[0]), np.sqrt(252 * theirs) / 100, rtol=0.15)
    for qmle in printed[1:]:
        assert (qmle.residuals() ** 2).mean() == pytest.approx(1, abs=0.1)
    return [*means(printed[0]), *(qmle.loglik for qmle in printed[1:])]


def backtests(made, printed):
    rows = made.found.forecasts.query("model == 'GJR' and series == 'returns' and horizon == 1")
    last = rows.iloc[-1]
    theirs = by_arch(100 * made.returns[: last["origin"]][-2500:], o=1).forecast().variance
    assert 1e4 * last["forecast"] == pytest.approx(theirs.iloc[-1].item(), rel=0.005)
    return [np.mean((rows["actual"] - rows["forecast"]) ** 2)]


def calibration(made, printed):
    table, vix = made.market.model_vix().summary(), made.vix["vix"].dropna() / 100
    assert (table["mean"] / vix[table.index] - 1).abs().max() < 0.01
    assert made.market.rmse < vix[:"2017"].diff().std()  # of yesterday's VIX as a forecast
    return [made.market.rmse]


def chains(made, printed):
    row, table = made.frame.iloc[2], printed[1].summary()
    parity = row.strike + (row.call_bid + row.call_ask - row.put_bid - row.put_ask) / 2
    assert_allclose(made.chain.quotes["forward"], parity, atol=0.5)
    calls, puts = (table[table["kind"] == x].set_index("strike")["mean"] for x in ("call", "put"))
    assert_allclose(calls - puts, parity - calls.index, atol=0.5)
    return table["mean"]


def checks(made, printed):
    kurtosis = scipy.stats.kurtosis(made.returns, fisher=False)
    assert made.check.summary()["observed"]["returns", "kurtosis"] == pytest.approx(kurtosis)
    at_the_money = made.puts.summary()["implied_vol"].iloc[-1]
    theirs = by_arch(100 * made.returns, o=1).forecast(horizon=5).variance.iloc[-1].mean()
    assert at_the_money == pytest.approx(np.sqrt(252 * theirs) / 100, rel=0.05)
    return means(made.puts)


def claims(made, printed):
    p, h, logs = SimpleNamespace(**made.given), 1e-4, [np.zeros(50_000)]
    for z in np.random.default_rng(0).standard_normal((63, 50_000)):
        logs.append(logs[-1] + 0.03 / 252 - h / 2 + np.sqrt(h) * z)
        h = p.omega + (p.alpha * (z - p.lam - p.gamma) ** 2 + p.beta) * h
    paths, table = 100 * np.exp(np.column_stack(logs)), printed[-1].summary()
    paid = np.exp(-0.03 / 4) * np.array([payoff(paths) for payoff in made.payoffs.values()])
    error = np.hypot(paid.std(axis=1) / 50_000**0.5, table["mc_error"])
    assert (abs(table["mean"] - paid.mean(axis=1)) < 4 * error).all()
    return table["mean"]


def comparison(made, printed):
    found = made.found.summary()["loglik"][["garch", "gjr"]]
    theirs = [by_arch(100 * made.returns, o=o).loglikelihood for o in (0, 1)]
    assert_allclose(found - len(made.returns) * np.log(100), theirs, atol=0.5)
    return found


def estimation(made, printed):
    theirs = by_arch(made.returns, o=1).params.to_numpy()
    assert_allclose(made.qmle.params, theirs, atol=1e-3)
    table = made.fit.summary()
    assert (abs(table["mean"] - theirs) < 2 * table["sd"]).all()
    return [*made.qmle.params, *table["mean"]]


def events(made, printed):
    squares = by_arch(100 * made.returns, o=1).std_resid ** 2
    calm, jobs = squares.groupby(squares.index.isin(made.first_fridays)).mean()
    row = made.fit.summary().loc["delta_jobs"]
    assert abs(row["qmle"] - (np.sqrt(jobs / calm) - 1)) < row["sd"]
    with_it, without = (means(x).item() for x in printed[1:])
    assert with_it > without
    return [with_it, without]


def files(made, printed):
    closes = made.bars["Adj Close"].sort_index()
    assert_allclose(made.prices, closes)
    expected = bv.HEAVY().qmle(bv.log_returns(closes), realized=made.bars.sort_index()).params
    assert_allclose(printed[-1].params, expected, rtol=1e-6)
    return expected


def from_arch(made, printed):
    assert_allclose(made.qmle.params, made.theirs.params, rtol=0.005, atol=1e-4)
    return made.qmle.params


def garv(made, printed):
    premium = means(printed[1]).droplevel("date")
    assert premium["realized"] > 0  # as chi is below zero
    assert premium["total"] == pytest.approx(premium["returns"] + premium["realized"])
    assert -1 < means(printed[2]).item() < 0
    expected = means(made.qmle.forecast(63, cumulative=True)).iloc[-1]
    assert (printed[-1].summary()["implied_vol"] > expected).all()
    assert "not stationary" not in str(printed[-1])
    return [*premium, *means(printed[-1])]


def har(made, printed):
    y = np.log(bv.range_variance(made.bars)).dropna()
    lags = pd.concat({f"beta_{k}": y.rolling(k).mean().shift() for k in (1, 5, 21)}, axis=1)
    slopes = np.linalg.lstsq(lags.assign(omega=1.0)[21:], y[21:])[0][:3]
    assert_allclose(made.qmle.params[lags.columns], slopes, atol=1e-3)
    assert_near_black_and_scholes(printed[-1], made.qmle, 21)
    return [*made.qmle.params, *means(printed[-1])]


def heavy(made, printed):
    assert (made.qmle.residuals() ** 2).mean() == pytest.approx(1, abs=0.02)
    assert_near_black_and_scholes(printed[-1], made.qmle, 21)
    return [*made.qmle.params, *means(printed[-1])]


def intraday(made, printed):
    # A sum of 78 squared normal moves has a relative error of 16%.
    assert np.log(made.realized / made.daily).std() == pytest.approx(0.16, abs=0.02)
    return printed[-1].params


def long_run(made, printed):
    # The model nests GJR, and a wide spread between bond yields goes with high volatility.
    sample = made.fit.qmle.residuals().index[[0, -1]]
    assert made.fit.qmle.loglik > bv.GJR().qmle(made.returns, sample=tuple(sample)).loglik
    assert made.fit.summary()["mean"]["theta_spread"] > 0
    assert 0 < means(printed[1])["spread"] < 1
    return means(made.fit)


def models(made, printed):
    qmle, returns = printed[0], made.returns["2015":"2018"]
    known = made.implied.dropna().asof(made.returns.index).shift()
    p, h, loglik = qmle.params, returns.var(ddof=0), 0.0
    for day, shock in (returns - p.mu).items():
        h += p.theta_vix * known[day]
        loglik -= (np.log(2 * np.pi * h) + shock**2 / h) / 2
        h = p.omega + (p.alpha + p.gamma * (shock < 0)) * shock**2 + p.beta * h
    assert qmle.loglik == pytest.approx(loglik, abs=1e-6)
    return [loglik, *p]


def pricing(made, printed):
    table = printed[0].summary()
    terms = {name: table[name].to_numpy() for name in ("strike", "days")}
    terms |= {"spot": 2507, "kind": "put", "rate": 0.02, "dividend_yield": 0.02}
    at_its_volatility = bv.black_scholes(volatility=table["implied_vol"].to_numpy(), **terms)
    assert_allclose(table["mean"], at_its_volatility, rtol=0.002)
    assert (np.diff(table["implied_vol"].to_numpy().reshape(2, 3)) < 0).all()
    assert table["implied_vol"].iloc[2] == pytest.approx(means(printed[2]).iloc[-1], rel=0.1)
    return table["mean"]


def report(made, printed):
    theirs = by_arch(100 * made.returns, o=1, dist="t").params
    assert_allclose(made.qmle.params * [100, 1e4, 1, 1, 1, 1], theirs, rtol=0.01, atol=1e-3)
    assert f">{made.qmle.params['beta']:.4g}<" in Path("report.html").read_text("utf-8")
    return made.qmle.params


FAMILIES = {"README": bv.HestonNandi, "garv": bv.GARV, "har": bv.HAR, "long-run": bv.GARCHMIDAS}
FAMILIES |= dict.fromkeys(("calibration", "claims", "pricing"), bv.NGARCH)


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize(
    "page", [of_family(FAMILIES[x], x) if x in FAMILIES else x for x in EXAMPLES]
)
def test_the_example_of_a_page_prints_the_right_figures(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert_prints_the_right_figures(page, capsys)


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page, code in EXAMPLES.items() if ".fit(" in code])
def test_an_example_does_so_with_a_full_posterior(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert_prints_the_right_figures(page, capsys)


def assert_prints_the_right_figures(page, capsys):
    check, printed = globals()[page.lower().replace("-", "_")], []

    def record(*values, **keywords):
        printed.extend(values)
        print(*values, **keywords)

    variables = {"__name__": "example", "print": record}
    exec(compile(EXAMPLES[page], page, "exec"), variables)
    text = capsys.readouterr().out
    print(text)
    shown = np.array(re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", text.replace(",", "")), dtype=float)
    for figure in check(SimpleNamespace(**variables), printed):
        assert np.isclose(shown, figure, rtol=1e-3, atol=1e-12).any(), figure
