"""The figures on real quotes in docs/validation.md: ``python -m benchmarks.study DATA_FOLDER``."""

import itertools
import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import bayesvol as bv


def panels(folder: Path) -> pd.DataFrame:
    """Give the IVRMSE on each panel, in points, of every way to estimate."""
    library = pd.read_csv(folder / "oxfordman_spx.csv.gz", index_col="date", parse_dates=True)
    returns, realized = bv.log_returns(library["close_price"])[:"2012"], library["rv5_ss"]
    fits = {"Heston-Nandi": bv.HestonNandi().qmle(returns)}
    fits |= {x.__name__: x().qmle(returns, realized=realized) for x in (bv.ARV, bv.GARV)}
    rows = {}
    for years in ("2009_2012", "2011"):
        chain = bv.read_options(folder / f"spx_options_weekly_{years}.csv").filter("christoffersen")
        for name, fit in fits.items():
            row = {"quotes": len(chain), "returns": _figure(fit, chain)}
            for joint, errors in itertools.product((False, True), ("independent", "common")):
                found = fit.calibrate(chain, joint=joint, errors=errors)
                key = f"{'joint' if joint else 'options'}, {errors}"
                row[key] = _figure(found, chain)
                row[f"{key}: converged"] = found.converged
            rows[years, name] = row
    return pd.DataFrame(rows)


def next_weeks(folder: Path) -> pd.DataFrame:
    """Calibrate on every other Wednesday of 1996 and 1997, and price the following one."""
    returns = bv.log_returns(bv.read_series(folder / "sp500_daily.csv.gz"))
    quotes = bv.read_options(folder / "spx_options_daily_1996_1997.csv.gz").filter("barone-adesi")
    models = [bv.GJR(), bv.HestonNandi(), bv.ad_hoc_black_scholes]
    design = {"window": 3500, "step": 2, "calibrate": {"loss": "dollar", "starts": 1, "draws": 40}}
    table = bv.backtest(models, returns, chain=quotes, **design).forecasts
    sums = table[["rmse", "iv_rmse"]].pow(2).assign(in_band=table["in_band"], quotes=1)
    sums = sums.mul(table["quotes"], axis=0).groupby([table["model"], table["horizon"]]).sum()
    means = sums.div(sums["quotes"], axis=0)
    return means.pow([0.5, 0.5, 1, 1]).assign(quotes=sums["quotes"])


def _figure(fit: Any, chain: bv.OptionChain) -> float:
    return round(100 * fit.pricing_errors(chain).table()["iv_rmse"].item(), 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bv.BayesvolWarning)
    for study in (panels, next_weeks):
        print(study(Path(sys.argv[1])).to_string(), flush=True)
