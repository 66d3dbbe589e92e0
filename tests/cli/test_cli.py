import functools
import json
import signal
import subprocess
import sys
from pathlib import Path

import arch.data.sp500
import numpy as np
import pandas as pd
import pytest
from examples import FIRST_FRIDAYS, long
from file_examples import written
from typer.testing import CliRunner

import bayesvol as bv
from bayesvol.cli.main import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.mark.parametrize("size", ["few draws", long("as it comes")])
def test_the_demo_prints_and_saves_the_main_job(size, request, tmp_path):
    if size == "few draws":
        request.getfixturevalue("few_draws")
    result = run("demo", "--out", tmp_path)
    assert result.exit_code == 0, result.output
    for part in ("ess_bulk", "fourier", "fhs", "implied_vol", "Volatility premium at 21 days"):
        assert part in result.stdout
    assert "Verdict" in result.stdout
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Verdict" in page
    assert (tmp_path / "overview.png").read_bytes().startswith(b"\x89PNG")
    prices = pd.read_csv(tmp_path / "prices.csv", index_col=["method", "option"])
    np.testing.assert_allclose(prices.loc["fhs", "mean"], prices.loc["fourier", "mean"], rtol=0.1)
    assert set(prices["days"]) == {63}
    assert all(f">{x:.4g}<" in page for x in prices["mean"])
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
        (["prices.csv", "--symbol", "X"], "Leave out --symbol."),
        (["prices.csv", "--model", "heavy"], "--realized"),
        (["prices.csv", "--events", "prices.csv::were=x"], "Did you mean 'where'"),
        (["."], "is a folder"),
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
    assert result.stderr.count("\n") == 1
    assert message in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["prices.csv"]


@pytest.mark.usefixtures("few_draws")
def test_fit_takes_other_files_prints_json_and_overwrites_only_when_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = r"$\a$ [b].csv"  # markup to matplotlib and to Rich
    arch.data.sp500.load()[-150:].to_csv(name, sep=";", decimal=",", date_format="%d.%m.%Y")
    FIRST_FRIDAYS.to_frame(name="date").assign(held=1).to_excel("jobs.xlsx", index=False)
    Path("out").mkdir()
    Path("out/prices.csv").write_text("mine")
    arguments = [
        "fit",
        name,
        "--model",
        "gjr",
        "--events",
        "jobs.xlsx::where=held=1",
        "--out",
        "out",
    ]
    refused = run(*arguments)
    assert (refused.exit_code, Path("out/prices.csv").read_text()) == (1, "mine")
    assert "--overwrite" in refused.stderr
    result = run(*arguments, "--overwrite", "--json", "--adjust")
    assert result.exit_code == 0, result.output
    printed = json.loads(result.stdout)
    assert printed["data"] == f"Adj Close of {name}"
    assert sorted(map(Path, printed["files"])) == sorted(Path("out").iterdir())
    means = pd.DataFrame(printed["parameters"]).set_index("parameter")["mean"]
    assert "delta_jobs" in means
    assert printed["verdict"]["grade"] in ("pass", "doubt", "fail")
    assert bv.load("out/fit.nc").is_adjusted
    assert means.equals(bv.load("out/fit.nc").summary()["mean"])


def test_read_tells_the_kind_of_file_and_keeps_text_as_text(tmp_path):
    files = {
        "table": "date,=x,note\n2024-01-02,-1,=1+1\n2024-01-03,,@a\n2024-01-03,,@a",
        "events": "2024-01-02\n2024-02-02",
        "options": "date,expiry,type,strike,price,spot\n2024-01-02,2024-02-16,P,95,1,100",
    }
    for kind, text in files.items():
        path = written(tmp_path, text)
        printed = json.loads(run("read", path, "--json").stdout)
        assert (printed["kind"], printed["rows"][0]["date"]) == (kind, "2024-01-02")
        assert "2024-01-02" in run("read", path, "--out", tmp_path / f"{kind}.csv").stdout
    assert (
        tmp_path / "table.csv"
    ).read_text() == "date,'=x,note\n2024-01-02,-1.0,'=1+1\n2024-01-03,,'@a\n"
    assert "exists" in run("read", path, "--out", path).stderr
    assert "no use for --spot" in run("read", tmp_path / "events.csv", "--spot", 1).stderr


def test_ctrl_c_stops_cleanly(tmp_path):
    command = [sys.executable, "-u", "-m", "bayesvol", "demo", "--out", tmp_path / "out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A test run in the background would pass on its own deafness to the signal.
    hearing = functools.partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, preexec_fn=hearing, **pipes) as process:
        assert process.stdout.readline().startswith("S&P 500")
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=120)[1]
    assert (process.returncode, errors) == (130, "Error: Interrupted. Nothing was written.\n")
    assert not list(tmp_path.iterdir())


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
