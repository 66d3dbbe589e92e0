"""The tables of docs/forecast-study.md: ``python -m benchmarks.forecasts DATA_FOLDER``."""

import sys
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import bayesvol as bv

PLAIN = {"HEAVY": bv.HEAVY(), "GJR": bv.GJR(), "HAR": bv.HAR()}
PLAIN["asymmetric HEAVY"] = bv.HEAVY("asymmetric")


def _index(folder: Path, name: str) -> tuple[pd.Series, pd.Series]:
    library = pd.read_csv(folder / f"oxfordman_{name}.csv.gz", index_col="date", parse_dates=True)
    return 100 * bv.log_returns(library["close_price"]), 1e4 * library["rv5_ss"]


def _judged(found: Any) -> pd.DataFrame:
    table = found.losses()[["forecasts", "mse_ratio", "qlike_ratio", "log_score_ratio"]]
    tests = {
        "dm_p": found.diebold_mariano()["p_value"],
        "in_set": found.confidence_set()["included"],
    }
    return table.assign(**tests)


def sp500(folder: Path) -> Any:
    """Follow Yfanti and Karanasos (2021): 2,500 days, and a refit on each."""
    returns, realized = _index(folder, "spx")
    data = {"implied": folder / "vix_daily.csv", "macro": folder / "epu_daily.csv"}
    models = PLAIN | {"AIM-HEAVY": bv.HEAVY("aim")}
    series = {name: bv.read_series(path) for name, path in data.items()}
    return bv.backtest(models, returns, realized=realized, window=2500, **series)


def dow(folder: Path) -> Any:
    """Do so for the models that need no implied variance."""
    returns, realized = _index(folder, "dji")
    return bv.backtest(PLAIN, returns, realized=realized, window=2500)


def indices(folder: Path) -> Any:
    """Run the library's 31 indices as one batch, with a refit each month."""
    long = pd.read_csv(folder / "oxfordman_31_indices.csv.gz", parse_dates=["date"])
    wide = long.pivot(index="date", columns="symbol")
    returns, realized = 100 * wide["return_demeaned"], 1e4 * wide["rv5"]
    return bv.backtest(PLAIN, returns, realized=realized, window=1000, refit=21)


def main(folder: Path, names: list[str]) -> None:
    """Print the tables of the studies that are named, or of all."""
    warnings.simplefilter("ignore", bv.BayesvolWarning)
    for study in (x for x in (sp500, dow, indices) if x.__name__ in names or not names):
        start = time.perf_counter()
        found = study(folder)
        print(f"{len(found.windows):,} windows in {time.perf_counter() - start:.0f} s")
        table = _judged(found)
        if study is indices:
            by = table.astype(float).groupby(["series", "horizon", "model"], sort=False)
            table = by[["mse_ratio", "qlike_ratio"]].median()
            table["indices better"] = by["qlike_ratio"].agg(lambda x: (x < 1).sum())
            table["in set"], table["of"] = by["in_set"].sum(), by.size()
        print(*found.notices, table.round(3).to_string(), sep="\n", flush=True)
        if len(found.failures):
            print(
                found.failures.groupby("asset", observed=True)["reason"]
                .agg(["size", "first"])
                .to_string()
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
