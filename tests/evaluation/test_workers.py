"""Backtests on processes and on a cluster, through deaths and interruptions."""

import contextlib
import functools
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import arch.data.sp500
import distributed
import numpy as np
import pandas as pd
import pytest
from examples import AbsoluteValueGARCH
from quote_examples import returns_by_hand as returns
from typer.testing import CliRunner

import bayesvol as bv
from bayesvol.cli.main import app
from bayesvol.estimation.tracking import Tracker
from bayesvol.evaluation import tasks
from bayesvol.evaluation.checkpoint import Checkpoint
from bayesvol.evaluation.forecasting import Forecasting

SAVED = Path(__file__).parents[1] / "saved" / "checkpoint-2.sqlite"
OLDER = SAVED.with_name("checkpoint-1.sqlite")
DESIGN = {"window": 300, "refit": 5, "step": 5, "horizons": [1, 5], "risk": 0.05, "paths": 500}
DESIGN["progressbar"] = False


def run(models=None, series=None, **how):
    series = returns() if series is None else series
    return bv.backtest(models or [bv.GARCH(), bv.GJR()], series, **DESIGN | how)


def assert_same(one, other, **tolerance):
    for name in ("forecasts", "risk", "windows", "parameters"):
        first, second = getattr(one, name), getattr(other, name)
        pd.testing.assert_frame_equal(first, second, check_exact=not tolerance, **tolerance)


def mortal(marker, always=False):
    """A GJR that ends the worker which unpickles it: once, or every time."""

    def revive():
        with contextlib.suppress(FileExistsError):
            Path(marker).touch(exist_ok=always)
            os.kill(os.getpid(), signal.SIGKILL)
        return bv.GJR()

    class Mortal(bv.GJR):
        def __reduce__(self):
            return revive, ()

    return Mortal()


@pytest.fixture(scope="module")
def alone():
    return run(workers=1)


def test_processes_give_the_same_result_and_a_death_loses_nothing(alone, tmp_path):
    assert_same(run({"GARCH": bv.GARCH(), "GJR": mortal(tmp_path / "died")}, workers=2), alone)
    assert (tmp_path / "died").exists()


def test_a_model_from_a_notebook_and_a_posterior_do_not_depend_on_the_workers():
    class Local(bv.VarianceModel):
        variance_parameters = AbsoluteValueGARCH.variance_parameters

        def step(self, p, h, shock):
            return p.omega + p.alpha * shock**2 + p.beta * h

        def persistence(self, p):
            return p.alpha + p.beta

    for models, how in (([Local()], {}), ([bv.GARCH()], {"method": "posterior", "end": "2003-06"})):
        assert_same(run(models, workers=2, **how), run(models, workers=1, **how))


@pytest.mark.long
def test_a_task_that_always_kills_its_worker_is_recorded_and_spares_the_rest(alone, tmp_path):
    models = {"GARCH": bv.GARCH(), "GJR": mortal(tmp_path / "died", always=True)}
    found = run(models, workers=2, end="2002-12")
    assert set(found.failures["model"]) == {"GJR"}
    assert "worker died" in found.failures["reason"][0]
    assert found.forecasts["forecast"].isin(alone.forecasts["forecast"]).all()


def local_cluster(processes):
    shape = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "protocol": "tcp"}
    return distributed.LocalCluster(**shape, processes=processes, dashboard_address=None)


def test_a_cluster_gives_the_same_result(alone):
    with local_cluster(processes=False) as cluster:
        assert_same(run(client=cluster.scheduler_address), alone)
        with distributed.Client(cluster) as client:
            assert_same(run(client=client), alone)
            assert client.status == "running"


@pytest.mark.long
def test_a_cluster_gives_the_same_result_and_a_death_loses_nothing(alone, tmp_path):
    with local_cluster(processes=True) as cluster:
        models = {"GARCH": bv.GARCH(), "GJR": mortal(tmp_path / "died")}
        assert_same(run(models, client=cluster.scheduler_address), alone)
        assert (tmp_path / "died").exists()
        with distributed.Client(cluster) as client:
            assert_same(run(client=client), alone)
            assert client.status == "running"


def test_an_interrupted_run_resumes_to_the_same_result(alone, tmp_path, monkeypatch):
    how, ran, real = {"workers": 1, "checkpoint": tmp_path / "runs" / "a"}, [], tasks.Task.run

    def counted(task):
        ran.append(task.number)
        if len(ran) == 3:
            raise KeyboardInterrupt
        return real(task)

    monkeypatch.setattr(tasks.Task, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        run(**how)
    with pytest.warns(bv.BayesvolWarning, match="unfinished: 2 of 6 tasks"):
        bv.load(how["checkpoint"])
    assert_same(run(**how), alone)
    assert ran == [0, 1, 2, 2, 3, 4, 5]
    assert_same(bv.load(how["checkpoint"]), alone)


def test_a_checkpoint_of_this_format_opens_and_resumes(alone, tmp_path):
    loose = {"rtol": 1e-3, "atol": 1e-4, "check_dtype": False, "check_index_type": False}
    assert_same(bv.load(SAVED), alone, **loose)
    copy = shutil.copy(SAVED, tmp_path)
    with contextlib.closing(sqlite3.connect(copy)) as file, file:
        file.execute("DELETE FROM tables WHERE task = 4")
    assert_same(run(workers=1, checkpoint=copy), alone, **loose)


def test_a_checkpoint_of_format_1_keeps_its_value_at_risk_of_one_day_and_says_so(alone, tmp_path):
    copy = shutil.copy(OLDER, tmp_path)
    with contextlib.closing(sqlite3.connect(copy)) as file, file:
        file.execute("DELETE FROM tables WHERE task = 4")
    with pytest.warns(bv.BayesvolWarning, match="of a single day, the target, and not cumulative"):
        resumed = run(workers=1, checkpoint=copy)
    loose = {"rtol": 1e-3, "atol": 1e-4, "check_dtype": False, "check_index_type": False}
    assert_same(resumed, bv.load(OLDER), **loose)
    pd.testing.assert_frame_equal(resumed.forecasts, alone.forecasts, **loose)
    np.testing.assert_array_equal(resumed.risk["loss"], -returns()[resumed.risk["target"]])
    assert "not cumulative" in repr(bv.load(copy))
    assert resumed.plot(kind="risk", horizon=5).get_title().endswith("that day alone")


def test_a_fault_of_the_machine_in_an_older_checkpoint_is_tried_again(tmp_path):
    copy = shutil.copy(OLDER, tmp_path)
    with contextlib.closing(sqlite3.connect(copy)) as connection:
        file = Checkpoint(Path(copy), connection, None)
        task = file.done()[4]
        failed = task.tables["windows"].assign(action="failed", reason="MemoryError: ")
        file.add(4, task._replace(tables={"windows": failed}))
    assert len(bv.load(copy).failures)
    assert run(workers=1, checkpoint=copy).failures.empty
    assert bv.load(copy).failures.empty


@pytest.mark.parametrize(
    ("error", "is_tried_again"),
    [
        (MemoryError(), True),
        (OSError(24, "Too many open files"), True),
        (shutil.SameFileError("of a library's own kind"), True),
        (ArithmeticError("this window is at fault"), False),
    ],
)
@pytest.mark.parametrize("place", [(Tracker, "follow"), (Forecasting, "answer")])
def test_only_a_fault_of_the_machine_is_tried_again(
    error, is_tried_again, place, tmp_path, monkeypatch
):
    def fail(*_):
        raise error

    how = {"workers": 1, "end": "2002-04", "checkpoint": tmp_path / "run.sqlite"}
    with monkeypatch.context() as patch:
        patch.setattr(*place, fail)
        assert run(**how).forecasts.empty
    assert run(**how).failures.empty == is_tried_again


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"refit": 10}, "settings: refit"),
        ({"seed": 1}, "settings: seed"),
        ({"models": [bv.GARCH(), bv.GJR(errors="t")]}, "model: GJR: options: errors"),
        ({"models": [bv.GJR(), bv.GARCH()]}, "the models"),
        ({"series": returns().mask(np.arange(1000) == 700, 0.5)}, "data: asset: returns"),
        ({"series": returns().shift(7, freq="D")}, "data: asset: returns"),
        ({"rate": 0.01}, "data: asset: GARCH: rate"),
    ],
)
def test_a_checkpoint_from_other_settings_or_data_is_refused(change, message, tmp_path):
    copy = Path(shutil.copy(SAVED, tmp_path))
    with pytest.raises(bv.InputError, match=f"differs in {message}\\. "):
        run(workers=1, checkpoint=copy, **change)
    assert copy.read_bytes() == SAVED.read_bytes()


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("UPDATE bayesvol SET format = 99", "in format 99.*Upgrade"),
        ("UPDATE tables SET parquet = x'00' WHERE task = 1", "damaged"),
        ("DROP TABLE bayesvol", "not one that bayesvol wrote"),
    ],
)
def test_a_newer_damaged_or_foreign_file_is_refused(statement, message, tmp_path):
    copy = shutil.copy(SAVED, tmp_path)
    with contextlib.closing(sqlite3.connect(copy)) as file, file:
        file.execute(statement)
    for call in (bv.load, lambda x: run(workers=1, checkpoint=x)):
        with pytest.raises(bv.InputError, match=message):
            call(copy)


def test_another_file_is_left_as_it_is(tmp_path):
    (path := tmp_path / "notes.txt").write_text("mine " * 100)
    with pytest.raises(bv.InputError, match="name another file"):
        run(workers=1, checkpoint=path)
    assert path.read_text() == "mine " * 100


def test_there_is_a_progress_bar(capsys):
    run(workers=1, progressbar=True, end="2002-06")
    assert "100%" in capsys.readouterr().err


@pytest.mark.long
def test_the_command_resumes_after_ctrl_c(tmp_path):
    arch.data.sp500.load().to_csv(prices := tmp_path / "spx.csv")
    arguments = ["backtest", prices, "--realized", prices, "--out", tmp_path / "out", "--refit", 20]
    arguments += ["--model", "gjr::errors=t", "--model", "har", "--horizons", "1,5", "--step", 2]
    arguments = list(
        map(str, [*arguments, "--workers", 1, "--risk", 0.05, "--start", 2012, "--overwrite"])
    )
    hearing = functools.partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    command, file = (
        [sys.executable, "-m", "bayesvol", *arguments],
        tmp_path / "out/checkpoint.sqlite",
    )
    with subprocess.Popen(
        command, preexec_fn=hearing, stderr=subprocess.PIPE, text=True
    ) as process:
        while process.poll() is None and (not file.exists() or file.stat().st_size < 40_000):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=120)[1]
    assert errors.endswith("Error: Interrupted. Run the same command again to resume.\n")
    assert [x.name for x in file.parent.iterdir()] == [file.name]
    result = CliRunner().invoke(app, [*arguments, "--json"])
    assert result.exit_code == 0, result.output
    losses = pd.DataFrame(json.loads(result.stdout)["losses"])
    assert list(losses["model"][:2]) == ["gjr errors=t", "har"]
    np.testing.assert_allclose(losses["qlike"], bv.load(file).losses()["qlike"])
    assert {"origin", "target", "horizon"} < set(pd.read_csv(file.parent / "forecasts.csv"))
    assert "--overwrite" in CliRunner().invoke(app, arguments[:-1]).stderr
    before = file.read_bytes()
    assert CliRunner().invoke(app, [*arguments, "--window", "9999"]).exit_code == 1
    assert file.read_bytes() == before


def test_a_bad_option_on_the_command_line_is_one_message(tmp_path):
    arch.data.sp500.load().to_csv(prices := tmp_path / "x.csv")
    result = CliRunner().invoke(app, ["backtest", str(prices), "--model", "gjr::error=t"])
    assert result.exit_code == 1
    assert "GJR has no option 'error'. Did you mean 'errors'?" in result.stderr
