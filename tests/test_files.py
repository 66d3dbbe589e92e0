import gzip

import pandas as pd
import pytest

import bayesvol as bv


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, **keywords):
        (tmp_path / "prices.csv").write_text(text, encoding="utf-8")
        return bv.read_series(tmp_path / "prices.csv", **keywords)

    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        "date,close\n2024-01-12,10\n2024-01-16,11\n",
        "\ufeffDate , Close\r\n2024-01-16 , 11\r\n\r\n2024-01-12,10\r\n",
        "Close,Adj Close,Date\n1,10,01/12/2024\n2,11,01/16/2024\n",
        "day,SP500\n12/01/2024,10\n16/01/2024,11\n",
        "Date,Close\n2024-01-12 00:00:00-05:00,10\n2024-01-16 00:00:00+09:00,11\n",
    ],
)
def test_common_layouts_give_the_same_series(read, text):
    assert read(text).to_dict() == {pd.Timestamp("2024-01-12"): 10, pd.Timestamp("2024-01-16"): 11}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,close\n01/02/2024,10\n01/03/2024,11\n", "day first or month first.*date_format"),
        ("date,close\n2024-01-02,10\nsoon,11\n", "Line 3.*'soon' as a date"),
        ("date,close\n2024-01-02,10\n\n2024-01-03,ten\n", "Line 4.*'ten' as a number"),
        ("date,close\n2024-01-02,10\n2024-01-02,11\n", "repeated date.*2024-01-02"),
        ("date,close\n2024-01-02,1,000\n", "Cannot read prices.csv as CSV"),
        ("date,bid,ask\n2024-01-02,10,11\n", r"which column.*\['bid', 'ask'\]"),
        ("2024-01-02,10\n2024-01-03,11\n", "no header row"),
        ("date;close\n2024-01-02;10\n", "separated by commas"),
        ("", "Cannot read prices.csv as CSV"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(read, text, message):
    with pytest.raises(bv.InputError, match=message):
        read(text)


def test_arguments_settle_an_ambiguous_file(read):
    series = read("date,bid,ask\n01/02/2024,10,11\n", column="ask", date_format="%d/%m/%Y")
    assert (series.name, series.to_dict()) == ("ask", {pd.Timestamp("2024-02-01"): 11})


def test_blank_rows_are_dropped_with_a_warning(tmp_path):
    text = b"DATE,DTB3\n2024-01-01,.\n2024-01-02,5.2\n2024-01-03,\n"
    (tmp_path / "rates.csv.gz").write_bytes(gzip.compress(text))
    with pytest.warns(bv.BayesvolWarning, match="Dropped 2 rows.*first 2024-01-01"):
        assert bv.read_series(tmp_path / "rates.csv.gz").tolist() == [5.2]


def test_returns_passed_as_prices_are_refused(sp500):
    with pytest.raises(bv.InputError, match=r"at or below zero.*returns already"):
        bv.log_returns(sp500)
