import os
import pickle
from pathlib import Path

import arviz
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from examples import GJR, AbsoluteValueGARCH
from numpy.testing import assert_allclose
from quote_examples import by_hand, returns_by_hand

import bayesvol as bv
from bayesvol.results.storage.files import FORMAT_VERSION

SAVED = Path(__file__).parents[1] / "saved"


def through_a_file(result, folder, **keywords):
    result.save(folder / "result.nc")
    return bv.load(folder / "result.nc", **keywords)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_every_format_still_opens_whole(version):
    """The files hold simulated returns. Never write them again."""
    fit = bv.load(SAVED / f"format-{version}.nc")
    expected = pd.read_csv(SAVED / f"format-{version}.csv", index_col="parameter")
    columns = ["mean", "sd", "lower", "upper", "qmle", "qmle_se"]
    assert_allclose(fit.summary()[columns], expected[columns], rtol=1e-9)
    assert fit.model.options["priors"] == {"alpha": bv.Prior("Beta", alpha=2, beta=20)}
    assert (fit.units, fit.seed, fit.model.options["fixed"]) == ("percent", 1, {"nu": 8})
    assert fit.sampler == ("nutpie" if version < 6 else "independence")
    returns = fit.idata["observed_data"]["returns"].to_series()
    again = fit.model.at(fit.qmle.params, returns, rate=0.03)
    assert again.loglik == pytest.approx(fit.qmle.loglik, abs=1e-8)
    assert_allclose(fit.forecast(5).summary()["qmle"], again.forecast(5).summary()["mean"])


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_point_estimates_of_every_format_still_open_whole(version):
    qmle, fit = (bv.load(SAVED / f"format-{version}{part}.nc") for part in ("-qmle", ""))
    assert repr(qmle) == repr(fit.qmle)
    given = bv.load(SAVED / f"format-{version}-given.nc")
    again = bv.GJR().at(GJR, variance=2e-4, residuals=np.linspace(-2, 3, 50) ** 3, rate=0.04)
    terms = {"spot": 1, "strike": 1, "days": 5, "method": "fhs", "paths": 4096}
    xr.testing.assert_allclose(given.price(**terms).draws, again.price(**terms).draws)


def test_history_other_series_and_events_of_format_2_still_open_whole():
    qmle = bv.load(SAVED / "format-2-terms.nc")
    expected = pd.read_csv(SAVED / "format-2-terms.csv", index_col="what")["value"]
    assert_allclose(qmle.params, expected[qmle.params.index], rtol=1e-12)
    assert qmle._training.history[0] == pd.Timestamp("2001-01-01")
    assert_allclose(qmle.volatility().summary()["mean"].mean(), expected["volatility"], rtol=1e-9)
    forecast = qmle.forecast(42, cumulative=True, tau="forecast").summary()["mean"]
    assert forecast[42] == pytest.approx(expected["forecast"], rel=1e-9)


@pytest.mark.parametrize("name", ["heavy", "garv", "har"])
def test_models_of_realized_variance_in_format_2_still_open_whole(name):
    qmle = bv.load(SAVED / f"format-2-{name}.nc")
    expected = pd.read_csv(SAVED / "format-2-measured.csv", index_col="what")[name].dropna()
    assert_allclose(qmle.params, expected[qmle.params.index], rtol=1e-12)
    assert qmle.loglik_by_series.sum() == pytest.approx(expected["loglik"], abs=1e-7)
    forecast = qmle.variance_forecast(5).summary().loc[("realized", 5)]
    assert abs(forecast["mean"] - expected["forecast"]) < 1e-9 + 5 * forecast["mc_error"]


@pytest.mark.parametrize("kind", ["day", "vix", "options", "joint"])
def test_calibrations_of_format_3_still_open_whole(kind):
    found = bv.load(SAVED / f"format-3-{kind}.nc")
    expected = pd.read_csv(SAVED / "format-3-calibrated.csv", index_col="what")[kind].dropna()
    means = found.summary()["mean"]
    assert_allclose(means, expected[means.index], rtol=1e-9)
    put = found.price(spot=100, strike=97, days=21, kind="put").summary()["mean"].item()
    assert put == pytest.approx(expected["put"], abs=1e-6)
    errors = found.vix_errors() if kind == "vix" else found.qmle.pricing_errors().table()
    name = "vega_rmse" if kind in ("options", "joint") else "rmse"
    assert errors[name].iloc[0] == pytest.approx(found.rmse, rel=1e-2)


def test_another_built_in_model_with_the_same_parameter_names_is_refused():
    with pytest.raises(bv.InputError, match="formulas differ from those of the GJR"):
        bv.load(SAVED / "format-1-given.nc", model=bv.NGARCH)


@pytest.mark.parametrize(
    "index",
    [
        None,
        pd.date_range("2024-01-02 09:30:00.000000001", periods=300, freq="5min"),
        pd.bdate_range("1650-01-01", periods=300, unit="s"),
        pd.period_range("1990-01", periods=300, freq="M"),
    ],
    ids=["none", "nanoseconds", "ancient", "months"],
)
def test_every_kind_of_index_comes_back(sp500, tmp_path, index):
    qmle = bv.GARCH().qmle(pd.Series(sp500.to_numpy()[:300], index))
    loaded = through_a_file(qmle, tmp_path)
    pd.testing.assert_frame_equal(loaded.volatility().summary(), qmle.volatility().summary())
    assert loaded.notices == qmle.notices


def test_given_values_come_back(tmp_path):
    residuals = np.random.default_rng(0).standard_t(5, 100)
    given = bv.GJR().at(GJR, variance=2e-4, residuals=residuals, rate=0.04)
    terms = {"spot": 1, "strike": 1, "days": 5, "method": "fhs"}
    xr.testing.assert_equal(
        through_a_file(given, tmp_path).price(**terms).draws, given.price(**terms).draws
    )


def test_a_users_model_needs_its_class_and_the_same_formulas(sp500, tmp_path):
    class Changed(AbsoluteValueGARCH):
        persistence = AbsoluteValueGARCH.persistence

        def step(self, p, h, shock):
            return 1.01 * super().step(p, h, shock)

    qmle = AbsoluteValueGARCH(errors="t").qmle(sp500)
    for model in (AbsoluteValueGARCH, qmle.model):
        assert repr(through_a_file(qmle, tmp_path, model=model)) == repr(qmle)
    for model, message in (
        (None, "model=AbsoluteValueGARCH"),
        (AbsoluteValueGARCH(), "differs in errors"),
        (Changed, "formulas differ"),
    ):
        with pytest.raises(bv.InputError, match=message):
            bv.load(tmp_path / "result.nc", model=model)


def test_arviz_opens_a_saved_fit_and_pickle_keeps_one(default_fit, tmp_path):
    fit = default_fit(bv.GJR)
    fit.save(tmp_path / "fit.nc")
    opened = arviz.from_netcdf(tmp_path / "fit.nc")
    assert_allclose(opened["posterior"]["beta"], fit.idata["posterior"]["beta"])
    copy = pickle.loads(pickle.dumps(fit))
    xr.testing.assert_equal(copy.forecast(3).draws, fit.forecast(3).draws)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(_):
        raise OSError(28, "No space left on device")

    given = bv.GJR().at(GJR, variance=1e-4)
    given.save(tmp_path / "fit.nc")
    monkeypatch.setattr(os, "fsync", fill_the_disk)
    with pytest.raises(bv.InputError, match="No space left"):
        given.save(tmp_path / "fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
    assert bv.load(tmp_path / "fit.nc").params.to_dict() == GJR


def test_a_changed_byte_is_refused_or_harmless(tmp_path):
    whole, path = (SAVED / "format-4.nc").read_bytes(), tmp_path / "fit.nc"
    expected, refused = bv.load(SAVED / "format-4.nc").summary(), 0
    for at in np.random.default_rng(0).integers(len(whole), size=25):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :])
        try:
            pd.testing.assert_frame_equal(bv.load(path).summary(), expected, check_exact=True)
        except bv.InputError:
            refused += 1
    assert refused
    path.write_bytes(whole)
    with h5py.File(path, "a") as file:
        file["posterior/beta"][0, 0] = 0.5
    with pytest.raises(bv.InputError, match="damaged"):
        bv.load(path)


@pytest.mark.parametrize(("name", "generation"), [("format-4", "5."), ("format-4-adjusted", "6.")])
def test_files_cross_between_generations_of_pymc_and_keep_their_versions(
    name, generation, tmp_path
):
    fit = through_a_file(bv.load(SAVED / f"{name}.nc"), tmp_path)
    expected = pd.read_csv(SAVED / f"{name}.csv", index_col="parameter")
    assert_allclose(fit.summary()[["mean", "sd"]], expected[["mean", "sd"]], rtol=1e-9)
    assert dict(fit._posterior.training.packages)["pymc"].startswith(generation)
    assert fit.is_adjusted == name.endswith("adjusted")
    assert_allclose(
        arviz.from_netcdf(SAVED / f"{name}.nc")["posterior"]["beta"].mean(),
        expected["mean"]["beta"],
    )


def test_foreign_damaged_and_newer_files_are_refused(tmp_path):
    whole, path = (SAVED / "format-1.nc").read_bytes(), tmp_path / "fit.nc"
    for content in (b"date,close", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(bv.InputError, match="damaged, or is not a file that bayesvol saved"):
            bv.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "a") as file:
        del file["sample_stats"]
    with pytest.raises(bv.InputError, match="damaged"):
        bv.load(path)
    with h5py.File(path, "a") as file:
        file.attrs["bayesvol_format"] = FORMAT_VERSION + 1
    with pytest.raises(bv.InputError, match="Upgrade bayesvol"):
        bv.load(path)


def test_intraday_american_quotes_of_format_5_still_open_whole():
    found = bv.load(SAVED / "format-5-day.nc")
    errors = found.pricing_errors()
    assert_allclose(errors.quotes["days_left"] % 1, 0.75 * 5 / 6.5)
    assert errors.quotes["early_exercise"].max() > 1
    assert errors.table()["rmse"].item() == pytest.approx(found.rmse, rel=1e-3)


RETURNS = returns_by_hand()
WEEKS = RETURNS.index[302:342:5]
CHAIN = by_hand(WEEKS)
VIX = 17 + 2 * np.sin(RETURNS.index.day_of_year.to_series(RETURNS.index) / 15)


def lasting(kind, **sizes):
    """Calibrate with persistent errors, as for the files of format 7. Two weeks are to come."""
    last = WEEKS[3 if kind == "panel" else 5]
    fit = bv.HestonNandi().qmle(RETURNS[:last])
    if kind == "vix":
        return fit.calibrate(vix=VIX["2001-09":last], **sizes)
    found = fit.calibrate(CHAIN.filter(dates=(None, last) if kind == "panel" else last), **sizes)
    if kind == "panel":
        return found.update(RETURNS[: WEEKS[5]], chain=CHAIN.filter(dates=list(WEEKS[4:6])))
    return found


def answers(market):
    """Price, take in another week, and judge the one after that."""
    now, news = WEEKS[6], {"chain": CHAIN.filter(dates=WEEKS[6]), "vix": VIX}
    later = market.update(RETURNS[:now], **news)
    return [
        market.summary(),
        market.price(spot=100, strike=[95, 104], days=[21, 50]).summary(),
        market.pricing_errors(news["chain"], returns=RETURNS).table(),
        later.volatility_premium().summary(),
        later.pricing_errors(CHAIN.filter(dates=WEEKS[7]), returns=RETURNS).table(),
        later.mispricing(CHAIN.filter(dates=WEEKS[7]), returns=RETURNS),
    ]


@pytest.mark.parametrize(
    ("kind", "sizes"),
    [
        ("panel", {}),
        ("vix", {}),
        *(pytest.param(x, {"draws": 20}, marks=pytest.mark.long) for x in ("day", "panel", "vix")),
    ],
)
def test_persistent_calibrations_come_back_and_go_on_alike(kind, sizes, tmp_path):
    market = lasting(kind, **sizes)
    loaded = through_a_file(market, tmp_path)
    assert repr(loaded) == repr(market)
    for ours, theirs in zip(answers(loaded), answers(market), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("kind", ["day", "panel", "vix"])
def test_persistent_calibrations_of_format_7_still_open_whole(kind):
    found = bv.load(SAVED / f"format-7-{kind}.nc")
    expected = pd.read_csv(SAVED / "format-7-calibrated.csv", index_col=[0, 1]).loc[kind]
    assert_allclose(found.summary().loc[expected.index, expected.columns], expected, rtol=1e-9)
    if kind == "vix":
        today = found.model_vix(dates=WEEKS[5]).summary()
        assert today["mean"].item() == pytest.approx(VIX[WEEKS[5]] / 100, rel=0.01)
    else:
        errors = found.pricing_errors(by="date").table()["iv_rmse"]
        assert list(errors.index) == list(WEEKS[0 if kind == "panel" else 5 : 6])
        assert errors.max() < 0.003
