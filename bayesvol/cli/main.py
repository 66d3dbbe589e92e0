"""The ``bayesvol`` command. Heavy imports wait until a command runs, so that help is instant."""

import atexit
import functools
import gc
from pathlib import Path
from typing import Annotated

import typer

from bayesvol._version import __version__
from bayesvol.cli.messages import plainly

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _option(text: str, panel: str, metavar: str | None = None, *names: str) -> object:
    return typer.Option(*names, help=text, rich_help_panel=panel, metavar=metavar)


_FILE, _MODEL, _OTHERS, _RESULTS = "Reading the file", "The model", "Other files", "Results"
_DESIGN, _WORK = "The design", "Where it runs"
_QUOTES, _CHOICE = "Option quotes", "Which quotes"
_File = Annotated[
    Path, typer.Argument(help="Text, a workbook or Parquet, as downloaded.", readable=False)
]
_Column = Annotated[str | None, _option("By default the adjusted close, else the close.", _FILE)]
_Symbol = Annotated[str | None, _option("The asset, in a file with several.", _FILE)]
_Sheet = Annotated[str | None, _option("The sheet, or the file in an archive.", _FILE)]
_DateColumn = Annotated[str | None, _option("The column of dates.", _FILE)]
_DateFormat = Annotated[str | None, _option("For dates that read two ways: %d/%m/%Y.", _FILE)]
_Decimal = Annotated[str | None, _option("The decimal mark, where 1,234 reads two ways.", _FILE)]
_Encoding = Annotated[str | None, _option("Such as cp1250.", _FILE)]
_Units = Annotated[
    str | None, _option("Says that it holds log returns: decimal or percent.", _FILE)
]
_Model = Annotated[
    str,
    _option(
        "heston-nandi, garch, igarch, gjr, ngarch, egarch, inverse-gaussian-garch or garch-midas; "
        "with --macro, macro-hv-midas; with --realized, heavy, arv, garv or har.",
        _MODEL,
    ),
]
_Adjust = Annotated[
    bool, _option("Give the posterior the sandwich's width.", _MODEL, None, "--adjust")
]
_Seed = Annotated[int, _option("Reproduces a run.", _MODEL)]
_Rate = Annotated[float, _option("The risk-free rate, a yearly decimal.", _MODEL)]
_Periods = Annotated[float, _option("Rows in a year.", _MODEL)]
_Implied = Annotated[str | None, _option("Such as the VIX, for heavy.", _OTHERS, "FILE")]
_Macro = Annotated[list[str] | None, _option("A series; may be repeated.", _OTHERS, "FILE")]
_Events = Annotated[
    list[str] | None, _option("Dates of one kind; may be repeated.", _OTHERS, "FILE")
]
_Mean = Annotated[
    str | None,
    _option(
        "risk-premium (the default, where a model has it), constant, zero, in-mean or "
        "volatility-in-mean.",
        _MODEL,
    ),
]
_Errors = Annotated[str | None, _option("normal, t, skew-t or ged.", _MODEL)]
_Realized = Annotated[
    str | None,
    _option(
        "Realized variance, or daily bars. Any of these files may take arguments, as in "
        "FILE::column=rv5::symbol=.SPX.",
        _OTHERS,
        "FILE",
    ),
]
_Date = Annotated[str | None, _option("The day of the quotes.", _QUOTES)]
_Expiry = Annotated[str | None, _option("The one expiry.", _QUOTES)]
_Style = Annotated[str | None, _option("european or american.", _QUOTES)]
_Settlement = Annotated[str | None, _option("am or pm.", _QUOTES)]
_Calendar = Annotated[str | None, _option("Such as XLON or 24/7.", _QUOTES)]
_Spot = Annotated[float | None, _option("The underlying's price.", _QUOTES)]
_Out = Annotated[Path, _option("The folder for the results.", _RESULTS, "DIR")]
_Overwrite = Annotated[bool, _option("Replace earlier results.", _RESULTS, None, "--overwrite")]
_Json = Annotated[bool, _option("Print one JSON object.", _RESULTS, None, "--json")]
_DEFAULT_OUT = Path("bayesvol-out")
_OBJECTS_BETWEEN_SEARCHES = 100_000


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"bayesvol {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian volatility models, option prices and volatility premia."""
    # Imports and figures make many objects and little garbage, so search for it less often, and
    # not as the process ends.
    context.call_on_close(functools.partial(gc.set_threshold, *gc.get_threshold()))
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)
    atexit.register(gc.freeze)


@app.command()
def demo(
    context: typer.Context,
    model: _Model = "heston-nandi",
    adjust: _Adjust = False,
    seed: _Seed = 1,
    out: _Out = _DEFAULT_OUT,
    overwrite: _Overwrite = False,
    json: _Json = False,
) -> None:
    """Fit the S&P 500 of 1999 to 2018, offline, then price options and the volatility premium."""
    with plainly(context) as notices:
        from bayesvol.cli import files, job

        prices, rate = files.shipped("sp500")["Adj Close"], files.shipped("bills")["rate"]
        prices.attrs = {"source": "S&P 500"}
        task = job.Task(job.named_model(model), prices, {"rate": rate}, 0.0, seed, adjust)
        job.run(task, out, overwrite, notices if json else None)


@app.command()
def fit(
    context: typer.Context,
    file: _File,
    column: _Column = None,
    symbol: _Symbol = None,
    sheet: _Sheet = None,
    date_column: _DateColumn = None,
    date_format: _DateFormat = None,
    decimal: _Decimal = None,
    encoding: _Encoding = None,
    units: _Units = None,
    model: _Model = "heston-nandi",
    mean: _Mean = None,
    errors: _Errors = None,
    rate: _Rate = 0.0,
    dividend_yield: Annotated[float, _option("A yearly decimal, for prices.", _MODEL)] = 0.0,
    spot: Annotated[
        float | None, _option("For option prices; by default the last price, or 100.", _MODEL)
    ] = None,
    periods_per_year: _Periods = 252,
    adjust: _Adjust = False,
    seed: _Seed = 1,
    realized: _Realized = None,
    implied: _Implied = None,
    macro: _Macro = None,
    events: _Events = None,
    out: _Out = _DEFAULT_OUT,
    overwrite: _Overwrite = False,
    json: _Json = False,
) -> None:
    """Fit your own prices or returns, then price options and the volatility premium."""
    with plainly(context) as notices:
        from bayesvol.cli import files, job
        from bayesvol.io.files import read_series

        hints = ("symbol", "sheet", "date_column", "date_format", "decimal", "encoding")
        series = read_series(file, column, **{name: context.params[name] for name in hints})
        data = files.companions(realized, implied, macro, events) | {"rate": rate}
        options = {"mean": mean, "errors": errors, "periods_per_year": periods_per_year}
        chosen = job.named_model(model, data, **options)
        task = job.Task(chosen, series, data, dividend_yield, seed, adjust, units, spot)
        job.run(task, out, overwrite, notices if json else None)


@app.command()
def calibrate(
    context: typer.Context,
    prices: Annotated[Path, typer.Argument(help="Prices or returns, as for fit.", readable=False)],
    quotes: Annotated[
        list[str] | None,
        typer.Argument(
            help="Option quotes of one date or many, in one file or several. A file may take "
            "arguments: FILE::sheet=X::columns=bid=b,ask=a."
        ),
    ] = None,
    column: _Column = None,
    symbol: Annotated[str | None, _option("The asset, in each file that names any.", _FILE)] = None,
    sheet: _Sheet = None,
    date_column: _DateColumn = None,
    date_format: _DateFormat = None,
    decimal: _Decimal = None,
    encoding: _Encoding = None,
    units: _Units = None,
    date: _Date = None,
    expiry: _Expiry = None,
    style: _Style = None,
    settlement: _Settlement = None,
    calendar: _Calendar = None,
    spot: _Spot = None,
    rate: Annotated[
        float | None, _option("A yearly decimal; by default from put-call parity.", _QUOTES)
    ] = None,
    dividend_yield: Annotated[float | None, _option("Likewise.", _QUOTES)] = None,
    dividends: Annotated[str | None, _option("Cash amounts by ex-date.", _QUOTES, "FILE")] = None,
    start: Annotated[str | None, _option("The first date.", _CHOICE, "DATE")] = None,
    end: Annotated[str | None, _option("The last date.", _CHOICE, "DATE")] = None,
    min_days: Annotated[
        int | None, _option("Calendar days to expiry; by default 1.", _CHOICE)
    ] = None,
    max_days: Annotated[int | None, _option("By default 366.", _CHOICE)] = None,
    min_price: Annotated[
        float | None, _option("By default a ten-thousandth of the forward.", _CHOICE)
    ] = None,
    in_the_money: Annotated[
        bool, _option("Keep those too.", _CHOICE, None, "--in-the-money")
    ] = False,
    model: _Model = "heston-nandi",
    mean: _Mean = None,
    errors: _Errors = None,
    window: Annotated[int, _option("Returns to fit, up to the last quotes.", _MODEL)] = 3500,
    periods_per_year: Annotated[
        float | None, _option("Rows in a year; by default 252, or 365 for coins.", _MODEL)
    ] = None,
    qmle: Annotated[bool, _option("Point estimates alone.", _MODEL, None, "--qmle")] = False,
    joint: Annotated[
        bool, _option("Estimate on returns and market together.", _MODEL, None, "--joint")
    ] = False,
    adjust: _Adjust = False,
    seed: _Seed = 1,
    vix: Annotated[
        str | None, _option("An index to calibrate to, with quotes or alone.", _OTHERS, "FILE")
    ] = None,
    realized: _Realized = None,
    implied: _Implied = None,
    macro: _Macro = None,
    events: _Events = None,
    after_close: Annotated[
        bool, _option("The events move the next day's return.", _OTHERS, None, "--after-close")
    ] = False,
    smiles: Annotated[
        str | None, _option("Expiries to draw: a count (9), DATE,DATE or all.", _RESULTS)
    ] = None,
    out: _Out = _DEFAULT_OUT,
    overwrite: _Overwrite = False,
    json: _Json = False,
) -> None:
    """Calibrate to option quotes, then find fair values and what is rich or cheap."""
    with plainly(context) as notices:
        from bayesvol.cli import calibrating

        given = context.params | {"prices": prices}
        calibrating.run(given, out, overwrite, notices if json else None)


@app.command()
def backtest(
    context: typer.Context,
    file: Annotated[
        list[str],
        typer.Argument(
            help="Prices or log returns, a file for each asset. It may take arguments: "
            "FILE::symbol=X."
        ),
    ],
    model: Annotated[
        list[str] | None,
        _option(
            "As for fit, with any options as in gjr::errors=t. Repeat it; the first is the "
            "benchmark. By default garch and gjr.",
            _MODEL,
        ),
    ] = None,
    units: _Units = None,
    window: Annotated[int, _option("Returns in each sample.", _DESIGN)] = 1000,
    expanding: Annotated[bool, _option("Let it grow.", _DESIGN, None, "--expanding")] = False,
    refit: Annotated[
        int | None, _option("Days between estimates: 1, or 63 for quotes.", _DESIGN)
    ] = None,
    horizons: Annotated[str | None, _option("Days ahead; by default 1,5,10,22.", _DESIGN)] = None,
    cumulative: Annotated[
        bool, _option("Sum the variances up to the target.", _DESIGN, None, "--cumulative")
    ] = False,
    start: Annotated[str | None, _option("The first origin.", _DESIGN, "DATE")] = None,
    end: Annotated[str | None, _option("The last origin.", _DESIGN, "DATE")] = None,
    step: Annotated[int, _option("Days from one origin to the next.", _DESIGN)] = 1,
    method: Annotated[str, _option("qmle or posterior.", _DESIGN)] = "qmle",
    risk: Annotated[str | None, _option("Tails for value at risk: 0.01,0.05.", _DESIGN)] = None,
    rate: _Rate = 0.0,
    periods_per_year: _Periods = 252,
    seed: _Seed = 1,
    realized: Annotated[
        list[str] | None, _option("Realized variance or bars, for each asset.", _OTHERS, "FILE")
    ] = None,
    implied: _Implied = None,
    macro: _Macro = None,
    events: _Events = None,
    chain: Annotated[
        str | None, _option("Quotes to calibrate to, and to forecast.", _OTHERS, "FILE")
    ] = None,
    every: Annotated[str, _option("Take quotes every week or day.", _OTHERS)] = "week",
    workers: Annotated[int | None, _option("Processes; by default one a core.", _WORK)] = None,
    client: Annotated[str | None, _option("A Dask scheduler.", _WORK, "ADDRESS")] = None,
    out: _Out = _DEFAULT_OUT,
    overwrite: _Overwrite = False,
    json: _Json = False,
) -> None:
    """Forecast from rolling windows, and rank the models. Run it again to resume after Ctrl-C."""
    with plainly(context, "Run the same command again to resume.") as notices:
        from bayesvol.cli import backtesting

        backtesting.run(context.params, out, overwrite, notices if json else None)


@app.command()
def run(
    context: typer.Context,
    study: Annotated[Path, typer.Argument(help="A study file, in TOML.", readable=False)],
    data: Annotated[
        Path | None, _option("Where its paths start; by default its own folder.", _OTHERS, "DIR")
    ] = None,
    check: Annotated[
        bool, _option("Check the keys and the data, and stop.", _WORK, None, "--check")
    ] = False,
    workers: Annotated[
        int | None, _option("A backtest's processes; by default one a core.", _WORK)
    ] = None,
    out: _Out = _DEFAULT_OUT,
    summaries: Annotated[
        bool, _option("Keep only tables, and none with data.", _RESULTS, None, "--summaries")
    ] = False,
    overwrite: _Overwrite = False,
    json: _Json = False,
) -> None:
    """Run a study file: its fits, comparisons, prices, calibrations, backtest and reports."""
    with plainly(context, "Nothing was written but any backtest's checkpoint.") as notices:
        from bayesvol.cli.studies import command

        flags = command.Flags(data, out, overwrite, summaries, check, workers)
        command.run(study, flags, notices if json else None)


@app.command()
def read(
    context: typer.Context,
    file: _File,
    kind: Annotated[
        str | None,
        _option("table, series, options or events. By default as it looks.", _FILE, None, "--as"),
    ] = None,
    column: Annotated[str | None, _option("Read this one series.", _FILE)] = None,
    symbol: _Symbol = None,
    sheet: _Sheet = None,
    date_column: _DateColumn = None,
    date_format: _DateFormat = None,
    decimal: _Decimal = None,
    encoding: _Encoding = None,
    where: Annotated[str | None, _option("Keep events with COLUMN=VALUE.", _FILE)] = None,
    date: _Date = None,
    expiry: _Expiry = None,
    columns: Annotated[
        list[str] | None,
        _option("The file's own names, as in bid=b,ask=a; may be repeated.", _QUOTES),
    ] = None,
    style: _Style = None,
    settlement: _Settlement = None,
    calendar: _Calendar = None,
    spot: _Spot = None,
    rate: Annotated[float | None, _option("A yearly decimal.", _QUOTES)] = None,
    dividend_yield: Annotated[float | None, _option("A yearly decimal.", _QUOTES)] = None,
    out: Annotated[Path | None, _option("Write it as a tidy CSV.", _RESULTS, "FILE")] = None,
    overwrite: _Overwrite = False,
    json: _Json = False,
) -> None:
    """Show how a file of prices, option quotes or event dates is read, and what is suspect."""
    with plainly(context) as notices:
        from bayesvol.cli import files

        own = ("file", "kind", "out", "overwrite", "json")
        given = {name: value for name, value in context.params.items() if name not in own}
        files.show(file, kind, given, out, overwrite, notices if json else None)
