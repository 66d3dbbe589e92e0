"""One made-up chain, written in each vendor's layout."""

import pandas as pd
import pytest
from file_examples import quietly, written

import bayesvol as bv

STRIKES = (2600, 2650, 2700, 2750, 2800)
CALLS = ((127.1, 128.9), (83.3, 84.7), (44.3, 45.3), (15.8, 16.6), (3.9, 4.3))
PUTS = ((12.5, 13.1), (18.4, 19.2), (29.1, 30.1), (50.2, 51.6), (87.7, 89.9))
PAIRS = [(k, *c, *p) for k, c, p in zip(STRIKES, CALLS, PUTS, strict=True)]
QUOTES = [("C", k, *c) for k, c in zip(STRIKES, CALLS, strict=True)]
QUOTES += [("P", k, *p) for k, p in zip(STRIKES, PUTS, strict=True)]


def long(header, row, quotes=QUOTES):
    return "\n".join([header, *(row.format(t=t, k=k, b=b, a=a) for t, k, b, a in quotes)])


def wide(header, row):
    return "\n".join(
        [header, *(row.format(k=k, b=b, a=a, pb=pb, pa=pa) for k, b, a, pb, pa in PAIRS)]
    )


TIDY = long(
    "date,expiry,type,strike,bid,ask,underlying,root",
    "2018-01-03,2018-03-16,{t},{k},{b},{a},2713,SPXW",
)
YFINANCE = (
    "contractSymbol,lastTradeDate,strike,lastPrice,bid,ask",
    "SPXW180316{t}0{k}000,2017-12-29 14:38:34+00:00,{k},1,{b},{a}",
)
LAYOUTS = {
    "cboe-2011": wide(
        "SPX (AN INDEX),2713.00,+7.24,\nJan 03 2018 @ 16:30 ET,\nCalls,Last Sale,Bid,Ask,Puts,Last "
        "Sale,Bid,Ask,",
        "18 Mar {k}.00 (SPXW1816C{k}-E),0.0,{b},{a},18 Mar {k}.00 (SPXW1816O{k}-E),0.0,{pb},{pa},",
    ),
    "cboe-at-night": wide(
        "^SPX (An Index),2713,0.1\nJan 04 2018 @ 01:47 ET,Bid,2700,Ask,2720\nExpiration "
        "Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask",
        "03/16/2018,SPXW180316C0{k}000,{b},{a},{k}.000,SPXW180316P0{k}000,{pb},{pa}",
    ),
    "cboe-2022": wide(
        '\nAn Index,Last: 2713.0,Change: 2\n"Date: January 3, 2018 at 8:09 PM EST",Bid: 2700\n'
        "Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask",
        "Fri Mar 16 2018,SPXW180316C0{k}000,{b},{a},{k}.00,SPXW180316P0{k}000,{pb},{pa}",
    ),
    "datashop": long(
        "underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_1545,ask_1545,bid_eod,ask_eod,underlying_bid_eod,underlying_ask_eod",
        "^SPX,2018-01-03,SPXW,2018-03-16,{k},{t},0,1,2,{b},{a},2712,2714",
    ),
    "historical": long(
        "\ufeffunderlying,underlying_last, "
        "exchange,optionroot,type,expiration,quotedate,strike,bid,ask",
        "SPXW,2713,W,SPXW180316{t}0{k}000,{t},03/16/2018,01/03/2018,{k},{b},{a}",
    ),
    "ivolatility": long(
        "symbol,date,stock_price_close,option_symbol,option_expiration,strike,call/put,style,ask,bid,settlement",
        "SPX,01/03/2018,2713,SPXW  180316{t}0{k}000,03/16/2018,{k},{t},E,{a},{b},0",
    ),
    "optionmetrics": long(
        "secid,date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer,forward_price,root,ticker",
        "108105,20180103,SPXW 180316{t}{k}000,20180316,{t},{k}000,{b},{a},,,SPX",
    ),
    "optionmetrics-bare": long(
        "date,exdate,cp_flag,strike_price,best_bid,best_offer",
        "03JAN2018,16MAR2018,{t},{k}000,{b},{a}",
    ),
    "optionmetrics-divided": long(
        "date,exdate,cp_flag,strike_price,best_bid,best_offer", "20180103,20180316,{t},{k},{b},{a}"
    ),
    "optionsdx": wide(
        "[QUOTE_READTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [C_SIZE], [C_BID], "
        "[C_ASK], [STRIKE], [P_BID], [P_ASK]",
        "2018-01-03 16:00, 2018-01-03, 2713, 2018-03-16, 29 x 10, {b}, {a}, {k}, {pb}, {pa}",
    ),
    "puts-first": wide(
        ";;Puts;;;Calls;\nDate;Expiry;Bid;Ask;Strike;Bid;Ask",
        "2018-01-03;2018-03-16;{pb};{pa};{k};{b};{a}",
    ).replace(".", ","),
    "bloomberg": long("Date,Ticker,Bid,Ask", "2018-01-03,SPXW US 03/16/18 {t}{k} Index,{b},{a}"),
}
COMPARED = ["date", "expiry", "kind", "strike", "bid", "ask", "settlement", "years", "implied_vol"]


@pytest.fixture
def expected(tmp_path):
    return quietly(bv.read_options, written(tmp_path, TIDY, "tidy.csv")).quotes


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_chain(name, expected, tmp_path):
    quotes = bv.read_options(written(tmp_path, LAYOUTS[name])).quotes
    assert expected[["strike", "bid", "ask"]].to_numpy().tolist() == [list(x[1:]) for x in QUOTES]
    pd.testing.assert_frame_equal(quotes[COMPARED], expected[COMPARED])
    assert (quotes["underlying"] == 2713).all() == ("2713" in LAYOUTS[name] or name == "datashop")


def test_yfinance_needs_its_date_and_joins_calls_to_puts(expected, tmp_path):
    files = [written(tmp_path, long(*YFINANCE, QUOTES[at : at + 5]), f"{at}.csv") for at in (0, 5)]
    with pytest.raises(bv.InputError, match=r"date=.*spot="):
        bv.read_options(files[0])
    terms = {"date": "2018-01-03", "spot": 2713}
    for chain in (
        bv.read_options(files, **terms),
        bv.OptionChain(pd.concat(map(pd.read_csv, files)), **terms),
    ):
        pd.testing.assert_frame_equal(chain.quotes, expected)
    with pytest.warns(bv.BayesvolWarning, match="rate and dividend_yield were taken as zero"):
        assert (bv.read_options(files[1], **terms).quotes["forward"] == 2713).all()


def test_quotes_without_forwards_load_and_say_what_pricing_needs(tmp_path):
    with pytest.warns(bv.BayesvolWarning, match="no underlying.*spot="):
        chain = bv.read_options(written(tmp_path, long(*YFINANCE, QUOTES[:5])), date="2018-01-03")
    assert len(chain.filter(strike=(2700, None))) == 3
    assert "no forwards" in repr(chain)
    model = bv.GARCH().at({"mu": 0, "omega": 1e-6, "alpha": 0.1, "beta": 0.8}, variance=1e-4)
    for verb in (
        chain.vix,
        chain.atm_volatility,
        chain.plot,
        lambda: model.price(chain),
        lambda: chain.filter("barone-adesi"),
    ):
        with pytest.raises(bv.InputError, match="no forward"):
            verb()


def test_repeats_are_dropped_and_conflicts_named(expected, tmp_path):
    again = TIDY.split("\n")[2]
    with pytest.warns(bv.BayesvolWarning, match="Dropped 1 repeated quote, first at line 12"):
        chain = bv.read_options(written(tmp_path, f"{TIDY}\n{again}"))
    pd.testing.assert_frame_equal(chain.quotes, expected)
    other = again.replace("84.7", "84.8")
    with pytest.raises(bv.InputError, match="conflicting quotes at lines 3 and 12 of prices"):
        bv.read_options(written(tmp_path, f"{TIDY}\n{other}"))
    assert len(bv.read_options(written(tmp_path, f"{TIDY}\n{other[:-1]}"))) == 11


def test_twins_of_a_monthly_expiry_are_kept_with_a_warning(tmp_path):
    twins = QUOTES + [(t, k, b, a + 0.1) for t, k, b, a in QUOTES]
    text = long("date,expiry,type,strike,bid,ask", "2018-01-03,2018-03-16,{t},{k},{b},{a}", twins)
    with pytest.warns(bv.BayesvolWarning, match="10 options of a monthly expiry have two quotes"):
        assert len(bv.read_options(written(tmp_path, text))) == 20
    with pytest.raises(bv.InputError, match="conflicting quotes"):
        bv.read_options(written(tmp_path, text.replace("03-16", "03-23")))


def test_pandas_twins_times_zones_months_and_large_strikes(expected, tmp_path):
    def read(header, row, **terms):
        return bv.read_options(
            written(
                tmp_path, long(f"{header},type,strike_price,bid,ask", row + ",{t},{k},{b},{a}")
            ),
            **terms,
        ).quotes

    twins = pd.read_csv(written(tmp_path, LAYOUTS["cboe-2022"]), skiprows=3)
    pd.testing.assert_frame_equal(
        bv.OptionChain(twins, date="2018-01-03", spot=2713).quotes, expected
    )
    earlier = read("date,time,expiry", "2018-01-03,10:00,2018-03-16")
    assert (earlier["years"] - expected["years"]).round(9).eq(round(6 / 24 / 365, 9)).all()
    tokyo = read("date,expiry", "2018-01-03T09:30+09:00,2018-03-16T09:00+09:00")
    assert tokyo[["date", "expiry"]].equals(expected[["date", "expiry"]])
    with pytest.raises(bv.InputError, match="'Mar-18' names no day"):
        read("date,expiry", "2018-01-03,Mar-18")
    text = "date,expiry,type,Strike Price,price\n2024-01-09,2024-02-09,P,30000,40"
    assert bv.read_options(written(tmp_path, text)).quotes["strike"].item() == 30_000


def test_symbol_columns_and_percent_signs(tmp_path):
    rows = [
        long("", f"{x},2018-01-03,2018-03-16,{{t}},{{k}},{{b}},{{a}},0.3%") for x in ("SPX", "SPXL")
    ]
    path = written(tmp_path, "ticker,date,expiry,type,K,Geld,Brief,rate" + "".join(rows))
    columns = {"strike": "K", "bid": "Geld", "ask": "Brief"}
    with pytest.raises(bv.InputError, match=r"no column strike.*columns="):
        bv.read_options(path)
    with pytest.raises(bv.InputError, match=r"several assets.*symbol="):
        bv.read_options(path, columns=columns)
    assert (
        quietly(bv.read_options, path, columns=columns, symbol="^gspc").quotes["rate"] == 0.003
    ).all()
    with pytest.warns(bv.BayesvolWarning, match="10 quotes are American"):
        bv.read_options(path, columns=columns, symbol="SPXL")


def test_a_symbol_that_starts_several_names_asks_for_one(tmp_path):
    rows = [long("", f"BRK {x},2018-01-03,2018-03-16,{{t}},{{k}},{{b}},{{a}}") for x in "AB"]
    path = written(tmp_path, "ticker,date,expiry,type,strike,bid,ask" + "".join(rows))
    with pytest.raises(bv.InputError, match="several assets: 'BRK A', 'BRK B'"):
        bv.read_options(path, symbol="BRK")
