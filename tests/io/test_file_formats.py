"""JSON, Stata and MATLAB files, and workbooks' percent formats, through every reader."""

import gzip
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from file_examples import quietly, written
from file_formats import bars, matlab, matlab_columns, ods, quotes, stata, xlsx, zipped

import bayesvol as bv

ORIENTS = ("columns", "index", "split", "records", "table")


def as_json(table, **options):
    with warnings.catch_warnings(action="ignore"):  # pandas means to change its default for dates
        return table.to_json(**options)


WRITERS = {
    **{f"json-{x}": lambda table, x=x: as_json(table, orient=x) for x in ORIENTS},
    "json-lines": lambda x: as_json(x, orient="records", lines=True, date_format="iso"),
    "json-lists": lambda x: json.dumps(x.astype(str).to_dict("list")).encode("utf-16"),
    "json-wrapped": lambda x: f'{{"meta": {{"n": 1}}, "rows": {as_json(x, orient="records")}}}',
    "json-gzip": lambda x: gzip.compress(as_json(x).encode()),
    **{f"stata-{x}": lambda table, x=x: stata(table, version=x) for x in (114, 117, 118, 119)},
    "stata-big-endian": lambda x: stata(x, byteorder=">"),
    "stata-singles": lambda x: stata(x.astype(dict.fromkeys(x.select_dtypes("float"), "float32"))),
    "stata-zip": lambda x: zipped({"x.dta": stata(x), "README": "Read me"}),
    "matlab-rows": lambda x: matlab(matlab_columns(x) | {"scale": 2.0, "note": "Made up"}),
    "matlab-columns": lambda x: matlab(matlab_columns(x), oned_as="column", do_compression=True),
    "matlab-struct": lambda x: matlab({"data": matlab_columns(x)}),
}


def assert_same(found, expected):
    pd.testing.assert_frame_equal(
        found, expected, check_freq=False, check_index_type=False, rtol=1e-13
    )


@pytest.fixture(scope="module")
def clean_quotes():
    return bv.OptionChain(quotes()).quotes


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_table_and_the_quotes(name, clean_quotes, tmp_path):
    path = written(tmp_path, WRITERS[name](bars().reset_index()), "download")
    assert_same(quietly(bv.read_table, path), bars())
    chain = bv.read_options(written(tmp_path, WRITERS[name](quotes())))
    assert_same(chain.quotes, clean_quotes)


@pytest.mark.parametrize("name", ["json-columns", "json-lines", "stata-117", "matlab-struct"])
def test_each_format_gives_events(name, tmp_path):
    days = pd.to_datetime(["2024-01-31", "2024-02-13", "2024-03-20"])
    table = pd.DataFrame({"date": days, "event": ["FOMC", "CPI", "FOMC"]})
    found = quietly(bv.read_events, written(tmp_path, WRITERS[name](table)), by="event")
    assert {x: list(y) for x, y in found.items()} == {"FOMC": list(days[::2]), "CPI": [days[1]]}


@pytest.mark.parametrize("start", ["1969-12-15", "2023-05-01"])
@pytest.mark.parametrize("dates", ["epoch", "iso"])
@pytest.mark.parametrize("orient", ["columns", "index", "split"])
def test_json_with_dates_for_an_index(orient, dates, start, tmp_path):
    table = bars(start=start)
    path = written(tmp_path, as_json(table, orient=orient, date_format=dates))
    assert_same(quietly(bv.read_table, path), table)
    if orient != "columns":
        path = written(tmp_path, as_json(table["close"], orient=orient, date_format=dates))
        assert quietly(bv.read_series, path).to_dict() == table["close"].to_dict()


@pytest.mark.parametrize(
    "write",
    [
        lambda x: as_json(x, orient="values"),
        lambda x: matlab({"x": np.column_stack(list(matlab_columns(x).values()))}),
        lambda x: matlab({"x": np.vstack(list(matlab_columns(x).values()))}, format="4"),
    ],
)
def test_bare_matrices_of_bars(write, tmp_path):
    assert_same(bv.read_table(written(tmp_path, write(bars().reset_index()))), bars())


def test_a_datenum_has_its_time_of_day(tmp_path):
    # MATLAB's manual dates its serials from "January 0, 0000", which makes 730486 2000-01-01.
    content = matlab({"t": 730486 + np.arange(9, 14) / 24, "close": np.arange(100.0, 105)})
    index = bv.read_series(written(tmp_path, content)).index
    assert list(index) == list(pd.date_range("2000-01-01 09:00", periods=5, freq="h"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"close": {"2024-01-02": 1, "2024-01-02": 2}}', "'2024-01-02' repeats"),
        ('[{"date": "01/02/2024", "close": 1}]', "day first or month first"),
        ('[["2024-01-02", 1], ["2024-01-03"]]', "from 1 to 2 cells"),
        ('[{"date": "2024-01-02", "close": 1}, {"da', "cut off"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "'-v7'"),
        (matlab({"x": 1.0}), "no vectors"),
    ],
    ids=range(6),
)
def test_what_these_formats_refuse(content, message, tmp_path):
    with pytest.raises(bv.InputError, match=message):
        bv.read_series(written(tmp_path, content))


@pytest.mark.parametrize("write", [xlsx, ods])
@pytest.mark.parametrize(
    ("name", "value", "form", "units"),
    [
        ("Rate (%)", 0.048, "0.00%", "decimal"),
        ("Rate", 0.048, "0.00%", "decimal"),
        ("Rate (%)", 4.8, "", "percent"),
        ("Rate", 4.8, '0.00"%"', "percent"),
        ("Rate", 0.048, "", None),
    ],
)
def test_a_cells_format_outranks_its_name(write, name, value, form, units, tmp_path):
    table = quotes().assign(rate=value).rename(columns={"rate": name})
    chain = bv.read_options(written(tmp_path, write(table, {name: form})))
    assert chain.quotes["rate"].to_numpy() == pytest.approx(0.048)
    table = pd.DataFrame({"date": bars().index, name: value})
    series = bv.read_series(written(tmp_path, write(table, {name: form})))
    assert (series.iloc[0], series.attrs.get("units")) == (value, units)
    assert len(series.attrs["notices"]) == ((name, units) == ("Rate (%)", "decimal"))


@pytest.mark.parametrize("write", [xlsx, ods])
def test_a_column_only_partly_formatted_as_percent(write, tmp_path):
    table = quotes().assign(rate=[0.048, 4.8] * 3).rename(columns={"rate": "Rate (%)"})
    formats = {"Rate (%)": ["0.00%", ""]}
    with pytest.raises(bv.InputError, match=r"Only some cells.*percent"):
        bv.read_options(written(tmp_path, write(table, formats)))
    table = table[["Rate (%)"]].assign(date=bars().index[:6])
    with pytest.warns(bv.BayesvolWarning, match=r"Only some cells.*percent"):
        bv.read_table(written(tmp_path, write(table, formats)))


@pytest.mark.parametrize(
    ("name", "cell", "units"),
    [
        ("Return (%)", "0.5", "percent"),
        ("return_pct", "0.5", "percent"),
        ("Return in per cent", "0.5", "percent"),
        ("Return", "0.5%", "percent"),
        ("Return", "0.5", None),
        ("pct_change", "0.5", None),
        ("5% VaR", "0.5", None),
        ("percentile", "0.5", None),
    ],
)
def test_text_that_is_marked_as_percent(name, cell, units, tmp_path):
    series = quietly(bv.read_series, written(tmp_path, f"date,{name}\n2024-01-02,{cell}"))
    assert (series.item(), series.attrs.get("units")) == (0.5, units)


def test_a_member_of_an_archive_has_no_second_table(tmp_path):
    path = written(tmp_path, zipped({"bars.json": as_json(bars(), orient="table")}), "bars.zip")
    assert len(quietly(bv.read_series, path, sheet="table 1")) == len(bars())
    with pytest.raises(bv.InputError, match="has no table 2"):
        bv.read_series(path, sheet="table 2")
