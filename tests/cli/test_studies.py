import json
from pathlib import Path

import arch.data.sp500
import arch.data.vix
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import bayesvol as bv
from bayesvol.cli.main import app
from bayesvol.cli.studies import analysis
from bayesvol.cli.studies.preparing import prepare
from bayesvol.cli.studies.schema import read_study

ROOT = Path(__file__).parents[2]
STUDIES = sorted(path.stem for path in ROOT.glob("models/*.toml"))
PAPERS = [name for name in STUDIES if name != "example"]
LEAST = """
format = 1
[data]
prices = { arch = "sp500", dates = [2015, 2018] }
[models.gjr]
"""
QMLE = LEAST + "estimation.posterior = false\n"
WHOLE = """
format = 1
title = "Small"
seed = 3

[data]
prices = { file = "spx.csv", column = "Close" }
units = "percent"
rate = 0.02
sample = [2016, ""]

[estimation]
draws = 100
tune = 200
chains = 2

[models.garch]
estimation.posterior = false

[models.mine]
family = "gjr"
priors.alpha = { distribution = "Beta", alpha = 2, beta = 30 }
published = { beta = 0.8, loglik = -750 }

[comparisons.both]
posterior = false
holdout = 30

[pricing]
models = "mine"
moneyness = [0.95, 1.05]
days = [5, 21]
draws = 20

[forecast]
days = 3

[backtest]
window = 900
start = 2018-11-01
refit = false
horizons = 1
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(text, *flags):
        Path("study.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        arguments = ["run", "study.toml", "--out", "out", "--workers", "1", *flags]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return invoke


def table(name, *index, folder="out"):
    return pd.read_csv(Path(folder, f"{name}.csv"), index_col=list(index))


def write_quotes(dates):
    closes, rows = arch.data.sp500.load()["Close"], []
    for date in pd.to_datetime(dates):
        for strike in (closes[date] * np.linspace(0.94, 1.04, 8)).round():
            terms = {"spot": closes[date], "strike": strike, "days": 20, "kind": "put"}
            price = bv.black_scholes(volatility=0.7 - 0.55 * strike / closes[date], **terms).item()
            rows.append((date, date + pd.Timedelta(days=30), "P", strike, price, closes[date]))
    columns = ["date", "expiry", "type", "strike", "price", "spot"]
    pd.DataFrame(rows, columns=columns).to_csv("quotes.csv", index=False)
    return 'file = "quotes.csv", rate = 0.0, dividend_yield = 0.0'


def test_a_study_gives_what_the_library_does(run):
    Path("data").mkdir()
    bars = arch.data.sp500.load()["2015":]
    bars.to_csv("data/spx.csv")
    printed = json.loads(run(WHOLE, "--data", "data", "--json").stdout)
    assert sorted(map(Path, printed["files"])) == sorted(Path("out").iterdir())
    assert {"fits", "comparison", "likelihood_ratios", "losses"} <= set(printed)

    returns = 100 * bv.log_returns(bars["Close"])
    model = bv.GJR(priors={"alpha": bv.Prior("Beta", alpha=2, beta=30)})
    sizes = {"draws": 100, "tune": 200, "chains": 2, "seed": 3, "progressbar": False}
    fit = model.fit(returns, rate=0.02, sample=("2016", None), **sizes)
    found = table("parameters", "model", "parameter")
    assert_allclose(found.loc["mine", "mean"], fit.summary()["mean"], rtol=1e-6)
    assert found.loc[("mine", "beta"), "published"] == 0.8
    assert found.loc["garch", ["mean", "lower"]].isna().all(axis=None)
    assert bv.load("out/mine.nc").model.options == model.options

    spot, prices = bars["Close"].iloc[-1], table("prices", "days", "kind")
    terms = {"strike": spot * np.array([0.95, 1.05] * 2), "kind": ["put", "call"] * 2}
    expected = fit.price(spot=spot, days=[5, 5, 21, 21], draws=20, seed=3, **terms)
    assert_allclose(prices["mean"], expected.summary()["mean"], rtol=1e-6)
    assert len(table("volatility-forecast", "model")) == 6
    assert table("forecasts", "origin").index[0] == "2018-11-01"


def test_summaries_hold_no_data_and_results_are_replaced_only_when_asked(run):
    study = QMLE + "[backtest]\nwindow = 990\nhorizons = 1\n"
    assert "parameters.csv" in run(study).stdout
    assert "--overwrite" in run(study).stderr
    assert run(study, "--overwrite", "--summaries").exit_code == 0
    kept = {path.name for path in Path("out").iterdir()}
    assert {"fits.csv", "parameters.csv", "losses.csv"} <= kept
    assert not kept & {"gjr.nc", "forecasts.csv", "backtest.png", "checkpoint.sqlite"}


def test_overwrite_keeps_a_checkpoint_until_another_backtest_can_run(run):
    study, checkpoint = QMLE + "[backtest]\nhorizons = 1\nwindow = ", Path("out/checkpoint.sqlite")
    assert run(study + "990").exit_code == 0
    before = checkpoint.read_bytes()
    assert "shorter window" in run(study + "5000", "--overwrite").stderr
    assert checkpoint.read_bytes() == before
    for path in Path("out").glob("*.[cnp]*"):  # as after Ctrl-C
        path.unlink()
    assert "or pass --overwrite" in run(study + "995").stderr
    assert run(study + "995", "--overwrite").exit_code == 0
    assert set(bv.load(checkpoint).windows["rows"]) == {995}


def test_overwrite_spares_the_studys_own_data(run):
    Path("out").mkdir()
    arch.data.sp500.load()[-300:].to_csv("out/prices.csv")
    study = QMLE.replace('{ arch = "sp500", dates = [2015, 2018] }', '"out/prices.csv"')
    assert "Choose another --out" in run(study, "--overwrite").stderr
    assert len(pd.read_csv("out/prices.csv")) == 300


def test_ctrl_c_leaves_nothing(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(analysis.Analysis, "_section", interrupt)
    result = run(QMLE + "[forecast]")
    assert (result.exit_code, Path("out").exists()) == (130, False)


def test_each_model_takes_the_series_that_it_knows(tmp_path):
    (tmp_path / "study.toml").write_text("""
        format = 1
        [data]
        prices.arch = "nasdaq"
        realized.arch = "nasdaq"
        events.crash.days = [2008-10-15, 2011-08-08]
        event_effects.days = "day"
        [models.gjr]
        [models.har]
        data.events = false
    """)
    entries = prepare(tmp_path / "study.toml", tmp_path).entries
    assert [set(x.data) - {"units"} for x in entries.values()] == [{"events"}, {"realized"}]
    assert entries["gjr"].parameters[-1] == "delta_crash"


@pytest.mark.long
def test_quotes_are_priced_calibrated_to_and_backtested(run):
    chain = write_quotes(["2018-06-06", "2018-06-13", "2018-06-20"])
    result = run(f"""{QMLE}
        [pricing]
        chain = {{ {chain} }}
        by = ["date", "moneyness"]
        [calibrations.day]
        chain = {{ {chain}, date = 2018-06-13 }}
        starts = 1
        [backtest]
        models = ["gjr", "ad-hoc"]
        window = 500
        chain = {{ {chain} }}
        calibrate_for.gjr = false
    """)
    assert result.exit_code == 0, result.output
    before = table("pricing-errors", "by", "group").loc["date", "rmse"]
    after = table("calibration-errors", "by").loc["all", "rmse"]
    assert len(before) == 3
    assert after < before.iloc[1]
    assert bv.load("out/gjr.day.nc").rmse == pytest.approx(table("calibrations", 0)["rmse"].item())
    assert set(table("losses", "model").index) == {"gjr", "ad-hoc"}


@pytest.mark.parametrize("version", [1, pytest.param(2, marks=pytest.mark.long)])
def test_the_format_chooses_the_default_way_to_calibrate(run, version):
    chain = write_quotes(["2018-06-06", "2018-06-13", "2018-06-20"])
    study = f"""{QMLE.replace("= 1", f"= {version}").replace("gjr", "heston-nandi")}
        [calibrations]
        day = {{ chain = {{ {chain}, date = 2018-06-13 }}, starts = 1, free = "gamma" }}
        panel = {{ chain = {{ {chain} }}, starts = 1, free = "gamma" }}
        vix = {{ vix.arch = "vix", dates = [2018, 2018] }}
        [backtest]
        models = ["heston-nandi", "last-surface"]
        window = 500
        chain = {{ {chain} }}
        calibrate = {{ starts = 1, free = "gamma" }}
    """
    result = run(study)
    assert result.exit_code == 0, result.output
    names = table("calibrated-parameters", "calibration")["parameter"]
    lasting = set(names[names == "half_life_slow"].index)
    assert lasting == ({"day", "panel", "vix"} if version == 2 else set())
    assert ("calibrated half_life_slow" in table("estimates", "model")) == (version == 2)
    if version == 1:
        fit, quotes = (
            bv.load("out/heston-nandi.nc"),
            bv.read_options("quotes.csv", rate=0, dividend_yield=0),
        )
        how, vix = {"starts": 1, "free": "gamma", "seed": 1}, arch.data.vix.load()
        for name, expected in {
            "day": fit.calibrate(quotes.filter(dates="2018-06-13"), loss="dollar", **how),
            "panel": fit.calibrate(quotes, errors="common", **how),
            "vix": fit.calibrate(vix=vix, dates=("2018", "2018"), premium="constant", seed=1),
        }.items():
            assert_allclose(bv.load(f"out/heston-nandi.{name}.nc").params, expected.params)


@pytest.mark.long
def test_the_example_runs_on_no_data_but_archs(run):
    result = run((ROOT / "models/example.toml").read_text())
    assert result.exit_code == 0, result.output
    assert "Verdict" in Path("out/gjr-t.html").read_text("utf-8")
    assert table("vix-errors", "days").loc["fitted"].pipe(lambda x: x.rmse < x.rmse_before)


VIX = LEAST + '[calibrations.a]\nvix.arch = "vix"\n'
WRONG = [
    (LEAST.replace("format = 1", ""), "first line: format = 2"),
    (LEAST.replace("= 1", "= 3\nnovelty = 1"), "Upgrade bayesvol"),
    (LEAST.replace("= 1", '= "1"'), "format must be a whole number"),
    (LEAST + "errors = t", "not valid TOML"),
    (LEAST.encode("utf-16"), "not UTF-8"),
    (LEAST + "[pricng]", "Unknown key pricng. Did you mean 'pricing'?"),
    (LEAST.replace("prices", "price"), "data.price. Did you mean 'prices'?"),
    (LEAST.replace("dates", "date"), "data.prices.date. Did you mean 'dates'?"),
    (LEAST.replace('"sp500"', '"os"'), "Unknown data.prices.arch 'os'"),
    (LEAST.replace('arch = "sp500"', 'file = "none.csv"'), "paths start at --data"),
    (LEAST.replace("2015", "15"), "data.prices.dates must be a date"),
    (LEAST.replace("[models", 'implied.arch = "vix"\n[models'), "use for data.implied"),
    (LEAST.replace("gjr", "gjrr"), "Did you mean 'gjr'?"),
    (LEAST.replace("gjr", '"../x"'), "A name in models must be"),
    (LEAST.replace(".gjr]", "]\nfamily = 1"), "Put it under [models.NAME]"),
    (LEAST + "[models.GJR]", "differ only in letter case"),
    (LEAST + 'eror = "t"', "models.gjr.eror. Did you mean 'errors'?"),
    (LEAST + 'errors = "student"', "models.gjr: Unknown"),
    (LEAST + "priors.alpha = { mu = 0 }", "priors.alpha.distribution is missing"),
    (LEAST + 'priors.alpah.distribution = "Flat"', "Did you mean 'alpha'?"),
    (LEAST + 'priors.mu = { distribution = "Normal", sgma = 1 }', "sgma"),
    (LEAST + "published.bta = 1", "Did you mean 'beta'?"),
    (LEAST + "estimation.draw = 9", "models.gjr.estimation.draw. Did you mean 'draws'?"),
    (LEAST + 'data.realized.arch = "sp500"', "models.gjr: GJR has no use for realized"),
    (QMLE + "estimation.adjust = true", "needs posterior = true"),
    (QMLE + "[estimation]\nadjust = true", "No model has a posterior"),
    (QMLE + "[report]\nposterior = true", "gjr has none"),
    (LEAST + "[pricing]\ndays = 21", "needs strike or moneyness or chain"),
    (LEAST + "[pricing]\nstrike = 1\ndays = 0", "pricing.days must be a whole number"),
    (LEAST + "[pricing]\nchain = { file = 'x', filter.weekdy = 1 }", "Did you mean 'weekday'?"),
    (LEAST + "[report]\nmodels = ['gj']", "report.models 'gj'. Did you mean 'gjr'?"),
    (LEAST + "[comparisons.a]", "two models or more"),
    (LEAST + "[models.garch]\ndata.sample = [2016, 2017]\n[comparisons.a]", "the same days"),
    (VIX + "starts = 2", "calibrations.a.starts does not apply to a calibration to the VIX"),
    (VIX + "errors = 'persistent'", "Set format = 2"),
    (
        VIX.replace("= 1", "= 2") + "loss = 'vega'",
        "loss does not apply to a calibration to the VIX",
    ),
    (VIX.replace("= 1", "= 2") + "by = 'date'", "by does not apply to a calibration to the market"),
    (VIX + "free = 'lamb'", "in calibrations.a.free"),
    (LEAST + "[backtest]\nsampling.chain = 1", "Did you mean 'chains'?"),
    (LEAST + "[backtest]\nwindow = 5000", "backtest: There are"),
]


@pytest.mark.parametrize(("text", "message"), WRONG, ids=[message for _, message in WRONG])
def test_a_wrong_study_gets_one_line_before_any_estimate(run, monkeypatch, text, message):
    monkeypatch.delattr(analysis, "Analysis")
    result = run(text)
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert message in result.stderr
    assert not Path("out").exists()


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_is_valid(name):
    assert read_study(ROOT / f"models/{name}.toml")["models"]


@pytest.mark.parametrize("name", PAPERS)
def test_every_paper_has_small_summaries_of_its_models(name):
    folder, models = ROOT / "posterior" / name, read_study(ROOT / f"models/{name}.toml")["models"]
    assert all(x.suffix == ".csv" and x.stat().st_size < 20_000 for x in folder.iterdir())
    assert list(table("fits", "model", folder=folder).index) == list(models)
    found = table("parameters", "model", "parameter", folder=folder)
    published = {(k, x): one["published"][x] for k, one in models.items() for x in one["published"]}
    assert all(found["published"][key] == x for key, x in published.items() if key[1] != "loglik")


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[pytest.mark.long] * (x != "barone-adesi-returns")) for x in PAPERS],
)
def test_the_committed_qmles_are_what_the_code_gives(shared, name):
    study = prepare(ROOT / f"models/{name}.toml", shared("sp500_daily.csv.gz").parent)
    fits = table("fits", "model", folder=ROOT / "posterior" / name)
    committed = table("parameters", "model", "parameter", folder=ROOT / "posterior" / name)
    for model, entry in study.entries.items():
        qmle, expected = entry.model.qmle(study.returns, **entry.data), committed.loc[model]
        assert qmle.loglik == pytest.approx(fits.loc[model, "loglik"], abs=0.01), model
        # A parameter that the data do not identify has no error, and may lie anywhere.
        slack = 0.01 * expected["qmle_se"].fillna(np.inf) + 1e-6 * expected["qmle"].abs()
        assert ((qmle.params - expected["qmle"]).abs() <= slack).all(), model
