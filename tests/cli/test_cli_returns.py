"""Files of returns on the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from examples import wandering
from typer.testing import CliRunner

import bayesvol as bv
from bayesvol.cli.job import holds_returns
from bayesvol.cli.main import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.mark.usefixtures("few_draws")
def test_fit_takes_returns_in_percent(sp500, tmp_path):
    column = (100 * sp500[-400:]).round(3)
    column.to_csv(tmp_path / "returns.csv")
    flags = "--model", "garch", "--mean", "constant", "--spot", 2500, "--out", tmp_path / "out"
    result = run("fit", tmp_path / "returns.csv", *flags, "--json")
    assert result.exit_code == 0, result.output
    facts = json.loads(result.stdout)
    assert (facts["units"], facts["spot"]) == ("percent", 2500)
    found = pd.read_csv(tmp_path / "out" / "parameters.csv", index_col=0)["qmle"]
    expected = bv.GARCH().qmle(column).params
    np.testing.assert_allclose(found[expected.index], expected, rtol=1e-4)


def test_fit_names_the_flag_for_units_that_it_cannot_tell(tmp_path):
    bv.log_returns(wandering(2.0)).to_csv(tmp_path / "returns.csv")
    result = run("fit", tmp_path / "returns.csv", "--out", tmp_path / "out")
    assert result.exit_code == 1
    assert "--units 'decimal' or --units 'percent'" in result.stderr


@pytest.mark.parametrize("name", ["Close", "WTI"])
def test_prices_are_told_from_returns_even_with_a_negative_one(name):
    prices = wandering(0.3).rename(name)
    prices.iloc[100] = -37
    assert not holds_returns(prices, None)
    assert holds_returns(prices.diff().dropna().rename("x"), None)


def test_a_backtest_of_returns_is_that_of_their_prices(tmp_path):
    prices = wandering(0.3, rows=130)
    found = []
    for kind, series in (("close", prices), ("return", 100 * bv.log_returns(prices))):
        series.rename(kind).to_csv(tmp_path / "asset.csv")
        flags = "--model", "garch", "--window", 120, "--horizons", 1, "--workers", 1
        result = run("backtest", tmp_path / "asset.csv", *flags, "--out", tmp_path / kind)
        assert result.exit_code == 0, result.output
        found.append(pd.read_csv(tmp_path / kind / "forecasts.csv")["forecast"])
    np.testing.assert_allclose(found[1], 1e4 * found[0], rtol=1e-3)
