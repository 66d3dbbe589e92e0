import json
from pathlib import Path

import arch.data.sp500
import arch.data.vix
import pandas as pd
import pytest
from examples import HESTON_NANDI, quotes_from
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import bayesvol as bv
from bayesvol.cli.main import app

PRICES = arch.data.sp500.load()["Adj Close"]["2014":]


def run(*arguments):
    return CliRunner().invoke(app, ["calibrate", *map(str, arguments)])


@pytest.fixture(scope="module")
def quotes(sp500):
    model, spots = bv.HestonNandi().at(HESTON_NANDI, sp500), PRICES[["2018-06-06", "2018-06-13"]]
    return quotes_from(model, spots, expiries=(30, 58, 401), noise=0.001).assign(symbol="SPX")


@pytest.fixture(autouse=True)
def _files(quotes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    PRICES[:"2018-06-08"].to_csv("short.csv")
    pd.concat([quotes, quotes.assign(symbol="XEO")]).to_csv("quotes.csv", index=False)


@pytest.mark.usefixtures("few_draws")
def test_it_chooses_quotes_fits_up_to_them_and_saves_what_it_prints():
    arguments = "prices.csv", "quotes.csv", "--symbol", "SPX", "--qmle", "--window", 1000
    result = run(*arguments, "--smiles", 1, "--json")
    assert result.exit_code == 0, result.output
    printed, out = json.loads(result.stdout), Path("bayesvol-out")
    assert sorted(map(Path, printed["files"])) == sorted(out.iterdir())
    assert printed["quotes"] == 2 * 2 * 9
    assert printed["set_aside"]["calendar_days over 366"] == 2 * 9
    assert [x["date"] for x in printed["forecasts"]] == ["2018-06-13"]
    market = bv.load(out / "calibration.nc")
    assert market.volatility().summary().index.equals(PRICES[:"2018-06-13"].index[-1000:])
    last = market.mispricing().set_index("date").loc["2018-06-13"]
    saved = pd.read_csv(out / "mispricing.csv")["fair_value"]
    # A loaded result prices anew, which holds to 1e-8 of the underlying.
    assert_allclose(saved, last["fair_value"], rtol=0, atol=1e-8 * PRICES["2018-06-13"])
    fair = pd.read_csv(out / "fair-values.csv")
    assert_allclose(fair["implied_vol"], last["market_vol"], atol=0.003)
    assert "<h2>The market</h2>" in (out / "report.html").read_text("utf-8")
    again = run(*arguments)
    assert (again.exit_code, "--overwrite" in again.stderr) == (1, True)


@pytest.mark.long
@pytest.mark.usefixtures("few_draws")
def test_the_vix_alone_is_enough():
    arch.data.vix.load()["2018":].to_csv("vix.csv")
    result = run("prices.csv", "--vix", "vix.csv", "--qmle")
    assert result.exit_code == 0, result.output
    premium = pd.read_csv("bayesvol-out/premium.csv", index_col="date", parse_dates=True)
    assert_allclose(premium["risk_neutral"], arch.data.vix.load()["vix"][premium.index] / 100, 0.02)
    assert not Path("bayesvol-out/mispricing.csv").exists()


@pytest.mark.long
def test_a_vendors_file_works_as_it_comes(shared):
    result = run(shared("sp500_daily.csv.gz"), shared("raw/cboe_quotedata_2011.csv"))
    assert result.exit_code == 0, result.output
    assert "Kept: out of the money" in result.stdout
    fair = pd.read_csv("bayesvol-out/fair-values.csv")
    assert fair["mean"].between(fair["bid"], fair["ask"]).mean() > 0.9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("prices.csv", "or --vix"),
        ("prices.csv --vix prices.csv --style american", "--style is for a file of quotes"),
        ("prices.csv quotes.csv", "Name one with FILE::symbol="),
        ("short.csv quotes.csv --symbol SPX", "need the close of 2018-06-13"),
        ("prices.csv quotes.csv::symbol=SPX --min-price 900", "No quote is left"),
        ("prices.csv quotes.csv --symbol SPX --smiles 2018-07-12", "Try 2018-07-13"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(arguments, message):
    result = run(*arguments.split())
    assert result.exit_code == 1
    assert message in result.stderr.splitlines()[-1]
    assert not Path("bayesvol-out").exists()
