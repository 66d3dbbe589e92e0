"""The docs' figures of least squares on quotes: ``python -m benchmarks.study DATA_FOLDER``."""

import itertools
import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import bayesvol as bv

# Each file, and the weeks from one calibration to the next.
WEEKS = {
    "1996-97": ("spx_options_daily_1996_1997.csv.gz", 2),
    "2011": ("spx_options_weekly_2011.csv", 4),
}
FAMILIES = {"FHS": bv.GJR, "Heston-Nandi": bv.HestonNandi, "IG": bv.InverseGaussianGARCH}
# The chain's calendar, the steps a year, and each family's rule for the next day's variance.
DESIGNS = {
    "trading days": ("XNYS", 252, ("historical", "pricing", "pricing")),
    "calendar days": ("24/7", 365, ("historical", "pricing", "pricing")),
    "free variance": ("XNYS", 252, ("free", "free", "free")),
}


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


def ranking(folder: Path) -> pd.DataFrame:
    """Rank Barone-Adesi, Engle and Mancini's models, in sample and a week later."""
    returns, rows = bv.log_returns(bv.read_series(folder / "sp500_daily.csv.gz")), {}
    for (years, (name, step)), (design, terms) in itertools.product(WEEKS.items(), DESIGNS.items()):
        calendar, periods, variances = terms
        quotes = bv.read_options(folder / name, calendar=calendar)
        quotes = quotes.filter("barone-adesi", weekday="Wednesday")
        models: dict[str, Any] = {
            model: (family(periods_per_year=periods), {"calibrate": {"variance": variance}})
            for (model, family), variance in zip(FAMILIES.items(), variances, strict=True)
        }
        if design == "trading days":
            models["Heston-Nandi, held"] = (
                bv.HestonNandi(),
                {"calibrate": {"variance": "historical"}},
            )
        if design == "free variance":  # the surface has neither steps nor a variance
            models["ad hoc, dollars"] = bv.ad_hoc_black_scholes
            models["ad hoc"] = bv.ad_hoc_black_scholes, {"calibrate": {"loss": "volatility"}}
        search = {"loss": "dollar", "starts": 1}
        found = bv.backtest(models, returns, chain=quotes, window=3500, step=step, calibrate=search)
        rows[years, design] = _scores(found)
    return pd.concat(rows)


def _scores(found: Any) -> pd.DataFrame:
    """Pool the quotes of all weeks. The p-values are of each model's gap to FHS, in dollars."""
    table = found.forecasts
    sums = table[["rmse", "iv_rmse"]].pow(2).assign(in_band=table["in_band"], quotes=1)
    sums = sums.mul(table["quotes"], axis=0).groupby([table["model"], table["horizon"]]).sum()
    means = sums.div(sums.pop("quotes"), axis=0).pow([0.5, 0.5, 1])
    tests = found.diebold_mariano("mse", "FHS").reset_index().set_index(["model", "horizon"])
    median = table.groupby(["model", "horizon"])["rmse"].median()
    scores = means.assign(median=median, p_value=tests["p_value"]).unstack("horizon").round(4)
    beta = found.parameters.groupby("model")["calibrated beta"].median().round(2)
    converged = found.windows.groupby("model")["converged"]
    return scores.assign(beta=beta, weeks=converged.size(), converged=converged.sum())


def _figure(fit: Any, chain: bv.OptionChain) -> float:
    return round(100 * fit.pricing_errors(chain).table()["iv_rmse"].item(), 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bv.BayesvolWarning)
    for study in (panels, ranking):
        print(study(Path(sys.argv[1])).to_string(), flush=True)
