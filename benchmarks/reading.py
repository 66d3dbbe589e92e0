"""Time and memory of the readers, at a usual size and at ten times that."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import bayesvol as bv
from benchmarks.common import Ratio

# A new process for each file, since a peak cannot be reset. It first reads a small one, to import.
_MEASURE = r"""
import pathlib, re, sys, time, warnings, bayesvol as bv
warnings.simplefilter("ignore")
read, status = getattr(bv, sys.argv[1]), pathlib.Path("/proc/self/status")
peak = lambda: int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1000
read(sys.argv[2])
before, start = peak(), time.perf_counter()
read(sys.argv[3])
print(time.perf_counter() - start, peak() - before)
"""


def reading() -> Iterator[Ratio]:
    """Read bars as a German spreadsheet saves them, and gzipped quotes. Needs Linux."""
    cases = (
        ("Bars", "read_table", _bars, 50_000),
        ("Option panel", "read_options", _panel, 300_000),
    )
    with tempfile.TemporaryDirectory() as folder:
        for what, reader, write, usual in cases:
            paths = [Path(folder, f"{reader}-{rows}") for rows in (1000, usual, 10 * usual)]
            for path, rows in zip(paths, (1000, usual, 10 * usual), strict=True):
                write(path, rows)
            (small, little), (large, much) = (_measured(reader, paths[0], x) for x in paths[1:])
            sizes = f"{10 * usual:,} rows / {usual:,}"
            yield Ratio(
                f"{what}: time, {sizes}", large / small, f"{large:.1f} s, {small:.1f} s", most=12
            )
            yield Ratio(
                f"{what}: memory, {sizes}",
                much / little,
                f"{much:,.0f} MB, {little:,.0f} MB",
                most=12,
            )


def _measured(reader: str, first: Path, path: Path) -> list[float]:
    command = [sys.executable, "-c", _MEASURE, reader, str(first), str(path)]
    return [float(x) for x in subprocess.check_output(command, text=True).split()]


def _bars(path: Path, rows: int) -> None:
    """Write 1,000 days of as many shares as it takes."""
    rng, days = np.random.default_rng(0), pd.bdate_range("2015", periods=1000).strftime("%d.%m.%Y")
    close = 2000 * np.exp(rng.normal(0, 0.01, (rows // 1000, 1000)).cumsum(axis=1)).ravel()
    table = pd.DataFrame({"Datum": np.resize(days, rows), "Symbol": np.arange(rows) // 1000})
    prices = {
        "Eröffnung": close * 0.999,
        "Hoch": close * 1.01,
        "Tief": close * 0.99,
        "Schluss": close,
    }
    table.assign(**prices).round(2).to_csv(
        path, sep=";", decimal=",", index=False, encoding="cp1252"
    )


def _panel(path: Path, rows: int) -> None:
    """Write 1,000 quotes a day in OptionMetrics' layout."""
    dates = pd.bdate_range("2010", periods=rows // 1000)
    terms = [dates, np.arange(1, 11) * 28, ["C", "P"], np.arange(1500, 2500, 20)]
    table = pd.MultiIndex.from_product(terms, names=["date", "days", "kind", "strike"]).to_frame()
    law = {"volatility": 0.2, "spot": 2000, "rate": 0.02, "periods_per_year": 365}
    price = np.tile(bv.black_scholes(**law, **table.iloc[:1000].drop(columns="date")), len(dates))
    columns = {
        "secid": 108105,
        "date": table["date"],
        "exdate": table["date"] + pd.to_timedelta(table["days"], "D"),
        "cp_flag": table["kind"],
        "strike_price": 1000 * table["strike"],
        "best_bid": np.maximum(price - 0.25, 0).round(2),
        "best_offer": (price + 0.25).round(2),
        "volume": np.arange(rows) % 977,
        "open_interest": np.arange(rows) % 9973,
        "optionid": np.arange(rows) // 7,
    }
    packing = {"method": "gzip", "compresslevel": 1}
    pd.DataFrame(columns).to_csv(path, index=False, date_format="%Y%m%d", compression=packing)
