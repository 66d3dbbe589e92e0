import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesvol as bv
from bayesvol.cli.main import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_the_demo_prints_and_saves_the_main_job(tmp_path):
    result = run("demo", "--out", tmp_path)
    assert result.exit_code == 0, result.output
    for part in ("ess_bulk", "fourier", "fhs", "implied_vol", "Volatility premium at 21 days"):
        assert part in result.stdout
    assert (tmp_path / "overview.png").read_bytes().startswith(b"\x89PNG")
    prices = pd.read_csv(tmp_path / "prices.csv", index_col=["method", "option"])
    np.testing.assert_allclose(prices.loc["fhs", "mean"], prices.loc["fourier", "mean"], rtol=0.1)
    assert bv.load(tmp_path / "fit.nc").model.options["mean"] == "risk-premium"


@pytest.mark.long
def test_fit_runs_on_a_century_of_the_sp500(shared, tmp_path):
    result = run("fit", shared("sp500_daily.csv.gz"), "--model", "gjr", "--out", tmp_path)
    assert result.exit_code == 0, result.output
    parameters = pd.read_csv(tmp_path / "parameters.csv")
    assert parameters["r_hat"].max() < 1.01
    assert "diverged" not in result.output
    assert np.isfinite(pd.read_csv(tmp_path / "premium.csv", index_col="date")).all(axis=None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "There is no file"),
        (["prices.csv", "--model", "gjrr"], "Did you mean 'gjr'"),
        (["prices.csv", "--rate", "3"], "looks like percent"),
        (["prices.csv", "--dividend-yield", "2"], "looks like percent"),
        (["prices.csv", "--column", "open"], "Unknown column"),
        (["prices.csv", "--out", "prices.csv"], "Choose another --out"),
    ],
    ids=str,
)
def test_bad_input_is_one_line_and_a_failing_status(
    sp500, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    np.exp(sp500[:100].cumsum()).rename("close").to_csv("prices.csv")
    result = run("fit", *arguments)
    assert result.exit_code == 1
    assert result.stderr.startswith("Error: ")
    assert message in result.stderr


@pytest.mark.parametrize(
    "arguments", [["-c", "import bayesvol; bayesvol.GJR()"], ["-m", "bayesvol", "--help"]]
)
def test_importing_and_help_do_not_import_pymc(arguments):
    command = [sys.executable, "-X", "importtime", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in imports.splitlines()}
    assert "bayesvol" in imported
    assert not imported & {"pymc", "pytensor", "numba"}


def test_every_public_name_loads():
    assert all(getattr(bv, name) for name in bv.__all__)
