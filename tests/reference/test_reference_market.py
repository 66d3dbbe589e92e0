"""Calibrations to real quotes and to the VIX, against separately computed values."""

import pandas as pd
import pytest
from examples import long

import bayesvol as bv

# The count of quotes, then the dollar RMSE of the historical GJR, FHS, FHS with a free variance,
# Heston-Nandi with a free variance, and ad hoc Black-Scholes.
TABLE = {
    "1996-07-10": (127, [0.996, 0.394, 0.384, 0.327, 0.510]),
    "1997-01-15": (133, [5.488, 1.289, 0.575, 0.522, 0.899]),
}


@pytest.fixture(scope="module")
def returns(shared):
    return bv.log_returns(bv.read_series(shared("sp500_daily.csv.gz")))


@pytest.fixture(scope="module", params=["1996-07-10", long("1997-01-15")])
def day(request, shared, returns):
    chain = bv.read_options(shared("spx_options_daily_1996_1997.csv.gz"), date=request.param)
    chain, (count, expected) = chain.filter("barone-adesi"), TABLE[request.param]
    assert len(chain) == count
    return chain, returns[: request.param][-3500:], expected


def test_the_calibration_table(day):
    chain, recent, (historical, _, _, heston_nandi, ad_hoc) = day
    errors = bv.GJR().qmle(recent).pricing_errors(chain, method="fhs")
    assert errors.table()["rmse"].item() == pytest.approx(historical, rel=0.1)
    assert bv.HestonNandi().qmle(recent).calibrate(chain, loss="dollar").rmse < 1.1 * heston_nandi
    assert bv.ad_hoc_black_scholes(chain).rmse < 1.1 * ad_hoc


@pytest.mark.long
def test_the_calibration_tables_columns_by_simulation(day):
    chain, recent, (_, held, free, _, _) = day
    gjr = bv.GJR().qmle(recent)
    assert gjr.calibrate(chain, variance="historical").rmse < 1.1 * held
    assert gjr.calibrate(chain, loss="dollar").rmse < 1.1 * free


def test_dorions_ngarch_fitted_to_the_vix(shared, returns):
    rate, vix = (
        bv.read_series(shared("tbill_3m_daily.csv")) / 100,
        bv.read_series(shared("vix_daily.csv")),
    )
    qmle = bv.NGARCH(start="long-run").qmle(returns, rate=rate, sample=("1968", "2007"))
    found = qmle.calibrate(vix=vix, premium="constant")
    fitted, between = (found.vix_errors().iloc[i] for i in (0, 1))
    assert found.params["lam"] == pytest.approx(0.200, abs=0.002)
    assert fitted["dates"] == 927
    assert (fitted["rmse_before"], fitted["rmse"]) == pytest.approx((0.0535, 0.0289), abs=2e-4)
    assert between["rmse"] == pytest.approx(0.029, abs=5e-4)  # the paper's Table 7
    premium = found.volatility_premium(dates=("1990", "2007")).summary()["mean"]
    assert premium[premium.index.day_of_week == 2].mean() == pytest.approx(0.0265, abs=3e-4)


@pytest.mark.long
@pytest.mark.parametrize("years", ["2011", "2009_2012"])
def test_garv_beats_heston_nandi_on_the_options_of_each_panel(shared, years):
    library = pd.read_csv(shared("oxfordman_spx.csv.gz"), index_col="date", parse_dates=True)
    returns = bv.log_returns(library["close_price"])[:"2012"]
    chain = bv.read_options(shared(f"spx_options_weekly_{years}.csv")).filter("christoffersen")
    fits = bv.GARV().qmle(returns, realized=library["rv5_ss"]), bv.HestonNandi().qmle(returns)
    garv, plain = (x.calibrate(chain, errors="independent") for x in fits)
    assert garv.rmse < plain.rmse
