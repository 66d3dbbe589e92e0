"""The same data however they were saved; damage; and the limits on size."""

import bz2
import contextlib
import csv
import gzip
import io
import lzma
import random
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from examples import long
from file_examples import quietly, written

import bayesvol as bv
from bayesvol.io.reading import limits, numbers, spelling

DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m/%d/%y"),
    *("%d.%m.%y", "%y-%m-%d", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%A, %d %B %Y", "serial"),
    *("%Y-%m-%dT23:30:00-05:00", "%Y-%m-%d 00:00:00+09:00", "%m/%d/%Y 4:00:00 PM"),
)
SEPARATORS = [(".", x) for x in ("", ",", "'", " ")] + [(",", x) for x in ("", ".", " ", "\xa0")]
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")


def spelt_number(value, marks, unit):
    digits = f"{abs(value):,.2f}".translate({ord("."): marks[0], ord(","): marks[1]})
    return "-" * (value < 0) + unit.format(digits)


def saved_somehow(table, rng):
    """Write a table with every choice of spelling made at random."""
    form, marks, unit = (rng.choice(x) for x in (DATES, SEPARATORS, ("{}", "${}", "{} €", "{}%")))
    serials = (table.index - pd.Timestamp("1899-12-30")).days
    dates = serials.astype(str) if form == "serial" else table.index.strftime(form)
    rows = [
        [date, *(spelt_number(x, marks, unit) for x in values)]
        for date, values in zip(dates, table.to_numpy().tolist(), strict=True)
    ][:: rng.choice([1, -1])]
    case, padding = rng.choice([str, str.upper, str.lower]), rng.choice(["{}", " {} ", "{}\xa0"])
    order = rng.sample(range(3), 3)
    rows = [
        [padding.format(row[j]) for j in order]
        for row in [list(map(case, ["Date", *table])), *rows]
    ]
    rows.insert(rng.randrange(len(rows)), rng.choice([[], ["", "", ""]]))
    title = rng.choice(
        [[], [["Société X: daily prices"], []], [["Saved", "2024-05-31"], ["Rows", "40"]]]
    )
    footer = rng.choice(
        [[], [[], ["Source: a vendor, 2024"]], [["Data are delayed by 15 minutes"]]]
    )
    writer = csv.writer(
        text := io.StringIO(),
        delimiter=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
    )
    writer.writerows(title + rows + footer)
    return text.getvalue().encode(rng.choice(ENCODINGS))


def made_up(rng):
    index = pd.bdate_range(
        f"{rng.randrange(1965, 2024)}-{rng.randrange(1, 13)}-1", periods=40, name="date"
    )
    level = 10 ** rng.uniform(1, 6)
    values = [[level * rng.uniform(0.9, 1.1), rng.gauss(0, level)] for _ in index]
    return pd.DataFrame(values, index, ["Close", "Change"]).round(2)


@pytest.mark.parametrize("count", [50, long(200)])
def test_any_mixture_of_spellings_gives_the_clean_table(count, tmp_path):
    for seed in range(count):
        table = made_up(rng := random.Random(seed))
        found = bv.read_table(written(tmp_path, saved_somehow(table, rng)), list(table))
        pd.testing.assert_frame_equal(
            found, table, check_freq=False, check_index_type=False, obj=f"seed {seed}"
        )


@pytest.mark.parametrize("count", [100, long(400)])
def test_a_damaged_file_is_an_input_error_or_a_table(count, tmp_path):
    outcomes = set()
    for seed in range(count):
        content = bytearray(saved_somehow(made_up(rng := random.Random(seed)), rng))
        for _ in range(rng.choice([1, 3, 30])):
            at = rng.randrange(len(content))
            content[at : at + rng.choice([0, 1, 9])] = rng.choice(
                [b"", b'"', b",", b"\n", b"\0", b"\xff", b"9", b"#"]
            )
        path = written(tmp_path, bytes(content[: rng.choice([None, rng.randrange(200)])]))
        try:
            outcomes.add(
                type(
                    rng.choice([bv.read_series, bv.read_table, bv.read_events, bv.read_options])(
                        path
                    )
                )
            )
        except bv.InputError:
            outcomes.add(bv.InputError)
    assert {bv.InputError, pd.Series, pd.DataFrame} <= outcomes


def test_numbers_and_dates_survive_being_spelt():
    rng = random.Random(0)
    for _ in range(2000):
        value, marks = (
            round(rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 9), 2),
            rng.choice(SEPARATORS),
        )
        text = spelt_number(value, marks, rng.choice(["{}", "£{}", "{} %", "CHF {}"]))
        if value < 0:
            text = rng.choice(["-{}", "\u2212{}", "({})", "{}-"]).format(text[1:])
        assert numbers.amount(text)[".,".index(marks[0])] == value, text
        time = pd.Timestamp(rng.randrange(-2 * 10**9, 4 * 10**9), unit="s")
        text = time.strftime(
            rng.choice(["%Y-%m-%dT", "%b %d, %Y at ", "%a %d-%B-%Y "])
            + rng.choice(["%H:%M:%S", "%I:%M:%S %p"])
        )
        day, clock, _ = spelling.moment(text)
        assert spelling.midnight(*day.numbers, 2100) + clock == time.value, text


@pytest.mark.parametrize(
    "text", ["1,23,4", "1.2.3", "--1", "(1", "1e", "12 34", "0x10", "1_000", "½", "-"]
)
def test_near_numbers_are_not_numbers(text):
    assert numbers.amount(text) is None


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1250", "Zamknięcie"),
        ("cp1251", "Цена"),
        ("cp1252", "Clôture"),
        ("cp932", "終値"),
        ("cp936", "收盘"),
    ],
)
def test_code_pages(encoding, name, tmp_path):
    path = written(tmp_path, f"date;x;{name}\n2024-01-02;1;2,5".encode(encoding))
    for hints in ({}, {"encoding": encoding}):
        series = bv.read_series(path, **hints)
        assert (series.name, series.item()) == (name, 2.5)


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO(), engine="openpyxl") as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
    return buffer.getvalue()


NOTES = pd.DataFrame({"About": ["Made up", "Not for trading"]})
CONTAINERS = {
    "gzip": lambda x: gzip.compress(x.to_csv().encode()),
    "bzip2": lambda x: bz2.compress(x.to_csv().encode()),
    "xz": lambda x: lzma.compress(x.to_csv().encode()),
    "zip": lambda x: zipped(**{"a/x.csv": x.to_csv(), "README": "Read me", "__MACOSX/x": "1,2"}),
    "xlsx": lambda x: workbook(Data=x),
    "xlsx-notes": lambda x: workbook(Notes=NOTES, Data=x),
    "zip-xlsx": lambda x: zipped(x=workbook(Data=x)),
    "parquet": lambda x: x.to_parquet(),
    "parquet-zone": lambda x: x.tz_localize("Asia/Tokyo").to_parquet(),
    "parquet-days": lambda x: x.assign(Day=x.index.date).to_parquet(index=False),
    "parquet-ticker": lambda x: pd.concat({"X": x}, axis=1).swaplevel(axis=1).to_parquet(),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers_are_told_by_content_and_refused_when_cut(name, tmp_path):
    table = made_up(random.Random(0)) / 3
    content = CONTAINERS[name](table)
    found = bv.read_table(written(tmp_path, content, "download"))
    pd.testing.assert_frame_equal(
        found, table, check_freq=False, check_index_type=False, rtol=1e-14
    )
    with pytest.raises(bv.InputError, match="cut off"):
        bv.read_table(written(tmp_path, content[: len(content) // 2]))


@pytest.mark.parametrize(
    "pack", [workbook, lambda **x: zipped(**{k: v.to_csv() for k, v in x.items()})]
)
def test_several_tables_need_sheet(pack, tmp_path):
    table = made_up(random.Random(0))
    path = written(tmp_path, pack(One=table, Two=2 * table))
    with pytest.raises(bv.InputError, match=r"several tables: 'One', 'Two'.*sheet="):
        bv.read_series(path)
    assert quietly(bv.read_series, path, sheet="two").iloc[0] == 2 * table["Close"].iloc[0]


def test_a_workbook_names_its_own_rows_and_may_count_from_1904(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in ([], ["date", "close"], [pd.Timestamp("2024-01-02"), 1.234]):
        book.active.append(row)
    book.save(path := tmp_path / "book.xlsx")
    for decimal in (None, ","):
        assert bv.read_series(path, decimal=decimal).to_dict() == {
            pd.Timestamp("2024-01-02"): 1.234
        }
    book.active.append([pd.Timestamp("2024-01-03"), "ten"])
    book.save(path)
    with pytest.raises(bv.InputError, match=r"Row 4 of book\.xlsx"):
        bv.read_series(path)
    book.active["XFD1000000"] = "stray"
    book.save(path)
    with pytest.raises(bv.InputError, match="limit of 50,000,000 cells in a sheet"):
        bv.read_series(path)


@pytest.mark.parametrize(
    ("what", "most", "names"),
    [
        ("bytes", 900, ["gzip", "xz", "zip", "xlsx", "parquet"]),
        ("rows", 30, ["gzip", "parquet"]),
        ("columns", 2, ["gzip", "xlsx", "parquet"]),
        ("cells", 100, ["gzip", "xlsx", "parquet"]),
        ("bytes in a line", 10, ["gzip"]),
        ("bytes in a workbook", 900, ["xlsx"]),
        ("files in an archive", 1, ["zip"]),
    ],
)
def test_each_limit_holds_in_each_container(what, most, names, tmp_path, monkeypatch):
    monkeypatch.setitem(limits.MOST, what, most)
    for name in names:
        with pytest.raises(bv.InputError, match=f"limit of {most} {what}\\."):
            bv.read_table(written(tmp_path, CONTAINERS[name](made_up(random.Random(0)))))


def test_an_oversized_file_is_refused_before_it_is_read(tmp_path):
    with contextlib.closing((tmp_path / "sparse.csv").open("wb")) as file:
        file.truncate(5 * 10**9)
    with pytest.raises(bv.InputError, match="limit of 4,000,000,000 bytes"):
        bv.read_series(tmp_path / "sparse.csv")
    member = gzip.compress((b"2024-01-02," + b"1" * 200 + b"\n") * 50_000)
    with pytest.raises(bv.InputError, match="more than 200 times its size"):
        bv.read_series(written(tmp_path, member * 30))


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("", "is a folder"),
        ("none.csv", "no file"),
        ("https://x/y.csv", "web address"),
        (np.ones(2), "Pass a path"),
    ],
)
def test_what_is_no_file(path, message):
    with pytest.raises(bv.InputError, match=message):
        bv.read_series(path or "." if isinstance(path, str) else path)
