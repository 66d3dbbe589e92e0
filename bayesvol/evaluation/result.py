"""A backtest's tables, and the verbs that judge them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, check_choice, check_count, check_probability, plural
from bayesvol.data.dates import label
from bayesvol.evaluation import drawing, forecast_tests, losses
from bayesvol.evaluation.checkpoint import Done, Facts
from bayesvol.evaluation.losses import CELL, Days
from bayesvol.evaluation.tasks import PARAMETER
from bayesvol.posterior.display import Displayed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_TO_TEST = 10
_BANDS = ["in_band", "in_band_50"]
_KEYS = [*CELL, "model"]
_EMPTY = {
    "forecasts": ["series", "origin", "target", "horizon", "forecast", "actual", "log_score"],
    "risk": ["origin", "target", "horizon", "level", "value_at_risk", "expected_shortfall", "loss"],
    "windows": ["origin", "action", "converged", "notice", "reason"],
}


class Backtest(Displayed):
    """Forecasts out of sample, from ``bv.backtest``.

    In every verb ``benchmark`` names a model, by default the first. ``days`` keeps the forecasts
    whose target is one of these dates or, if it is ``"events"``, one of the backtest's event days.

    Attributes
    ----------
    forecasts : DataFrame
        A row for each asset, model, series, origin and horizon, with its ``target`` date, the
        ``forecast`` and ``actual`` variance and, a day ahead, the ``log_score``. With a chain, the
        statistics of ``pricing_errors``; horizon 0 is then the origin itself.
    risk : DataFrame
        Likewise the ``value_at_risk``, the ``expected_shortfall`` and the ``loss`` that came, as
        positive numbers in the units of the returns, each over the whole horizon.
    windows : DataFrame
        A row for each asset, model and origin: its ``action`` is estimated, reweighted, kept or
        failed.
    parameters : DataFrame
        The estimates, or the posterior means, at those origins.
    failures : DataFrame
        Each window, or whole asset, without a forecast, and the ``reason``.
    notices : tuple of str
        Reasons to doubt it, which were also raised as warnings.
    """

    _most_rows, _blank = 60, ""

    def __init__(self, facts: Facts, done: Mapping[int, Done]) -> None:
        self._facts, parts = facts, [done[number] for number in sorted(done)]
        self._losses = losses.OF_QUOTES if facts["has_quotes"] else losses.OF_VARIANCES
        self.forecasts, self.risk, windows = (self._joined(parts, name) for name in _EMPTY)
        named = {x: x.removeprefix(PARAMETER) for x in windows if x.startswith(PARAMETER)}
        self.windows = windows.drop(columns=[*named, "reason"])
        is_failed = windows["action"] == "failed"
        keyed = windows[~is_failed].set_index(["asset", "model", "origin"])
        self.parameters = keyed[list(named)].rename(columns=named)
        skipped = pd.DataFrame(list(facts["skipped"].items()), columns=["asset", "reason"])
        failures = windows.loc[is_failed, ["asset", "model", "origin", "reason"]]
        both = [failures, skipped] if len(skipped) else [failures]
        self.failures = pd.concat(both, ignore_index=True)
        self.notices = (*facts["notices"], *self._warnings(windows, len(done)))
        self._title = self._heading()

    def summary(self) -> pd.DataFrame:
        """Tabulate `losses`."""
        return self.losses()

    def losses(self, benchmark: str | None = None, *, days: Days | None = None) -> pd.DataFrame:
        """Tabulate mean losses on the origins that all models share, and their ratios.

        A ratio under 1 beats the benchmark. ``mse`` is in the fourth power of the returns' units,
        and ``qlike`` has none. ``log_score`` is the mean log density, so higher is better; its
        ratio is the geometric mean of the benchmark's density over the model's. For quotes,
        ``in_band`` and ``in_band_50`` are the mean shares inside the 90% and the 50% band.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> quietly = {"workers": 1, "progressbar": False}
        >>> found = bv.backtest([bv.GARCH(), bv.GJR()], returns, start="2018", **quietly)
        >>> found.losses(days=["2018-02-05", "2018-10-10"])["forecasts"].max().item()
        2
        """
        benchmark, found = self._benchmark(benchmark), {}
        for key, table in self._cells(days):
            wides = {x: losses.side_by_side(table, losses.daily(table, x)) for x in self._losses}
            means = pd.DataFrame({name: wide.mean() for name, wide in wides.items()})
            means = means.reindex(wides["mse"].columns)
            base = means.loc[benchmark] if benchmark in means.index else np.nan * means.mean()
            ratios = means / base
            if "log_score" in means:
                ratios["log_score"] = np.exp(means["log_score"] - base["log_score"])
                means["log_score"] *= -1
            found[key] = pd.concat([ratios.add_suffix("_ratio"), means], axis=1)
            found[key].insert(0, "forecasts", len(wides["mse"]))
            shared = table[table["origin"].isin(wides["mse"].index)]
            for name in table.filter(_BANDS):
                found[key][name] = shared[name].groupby(shared["model"].astype(str)).mean()
        return _in_order(pd.concat(found, names=_KEYS))

    def diebold_mariano(
        self,
        loss: str | None = None,
        benchmark: str | None = None,
        *,
        days: Days | None = None,
        lags: int | None = None,
    ) -> pd.DataFrame:
        """Test each model's mean loss against the benchmark's. A negative statistic favours it.

        ``loss`` is ``"qlike"``, ``"mse"`` or ``"log_score"``; for quotes, ``"mse"`` or
        ``"iv_mse"``. The p-value is two-sided, with Newey and West's error over ``lags`` origins.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> design = {"refit": 250, "horizons": 1, "workers": 1, "progressbar": False}
        >>> found = bv.backtest([bv.GARCH(), bv.GJR()], returns, **design)
        >>> found.diebold_mariano()["p_value"].item() < 0.01
        True
        """
        benchmark, rows = self._benchmark(benchmark), {}
        for key, wide in self._wide(loss, days):
            overlap = self._overlap(key[-1], days)
            chosen = self._lags(lags, len(wide), overlap)
            for name in wide.columns.drop(benchmark) if benchmark in wide else ():
                gaps = (wide[name] - wide[benchmark]).to_numpy()
                found = forecast_tests.diebold_mariano(gaps, overlap, chosen)
                rows[*key, name] = {"forecasts": len(gaps)} | found
        return _tabulated(rows, who=f"{benchmark} and another model")

    def confidence_set(
        self, loss: str | None = None, *, prob: float = 0.9, days: Days | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """Find the models that hold the best one with probability ``prob``, by arch's bootstrap.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> design = {"refit": 250, "horizons": 1, "workers": 1, "progressbar": False}
        >>> found = bv.backtest([bv.GARCH(), bv.GJR()], returns, **design)
        >>> found.confidence_set()["included"].tolist()
        [False, True]
        """
        level, rows = 1 - check_probability("prob", prob), {}
        for key, wide in self._wide(loss, days):
            block = self._lags(None, len(wide), self._overlap(key[-1], days)) + 1
            found = forecast_tests.confidence_set(wide, block, check_count("seed", seed, least=0))
            for name, p in found.items():
                rows[*key, name] = {"loss": wide[name].mean(), "p_value": p, "included": p >= level}
        return _tabulated(rows)

    def mincer_zarnowitz(
        self, *, days: Days | None = None, lags: int | None = None
    ) -> pd.DataFrame:
        """Regress what came on each forecast. The p-value is of intercept 0 and slope 1.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> design = {"refit": 250, "horizons": 1, "workers": 1, "progressbar": False}
        >>> found = bv.backtest([bv.GARCH(), bv.GJR()], returns, **design)
        >>> found.mincer_zarnowitz()["slope"].between(0.8, 1.2).tolist()
        [True, True]
        """
        if self._facts["has_quotes"]:
            raise InputError(
                "That regression is for variances. For quotes, read bias in forecasts."
            )
        rows = {}
        for key, table in self._cells(days):
            wide = losses.side_by_side(table, table["forecast"].where(table["actual"].notna()))
            actual = table.groupby("origin")["actual"].first()[wide.index].to_numpy()
            chosen = self._lags(lags, len(wide), self._overlap(key[-1], days))
            for name, x in wide.items() if len(wide) >= _FEWEST_TO_TEST else ():
                rows[*key, name] = forecast_tests.mincer_zarnowitz(actual, x.to_numpy(), chosen)
        return _tabulated(rows)

    def risk_tests(self) -> pd.DataFrame:
        """Test value at risk and expected shortfall, on origins whose horizons do not overlap.

        The p-values are Kupiec's for the share of exceedances, Christoffersen's for their
        independence and for both, and a one-sided t-test that losses beyond the value at risk
        average no more than the expected shortfall; ``shortfall_ratio`` is their mean ratio.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> design = {"refit": 250, "horizons": 1, "workers": 1, "progressbar": False}
        >>> found = bv.backtest(bv.GJR(), returns, start="2018", risk=0.01, **design)
        >>> found.risk_tests()["share"].item() > 0.01
        True
        """
        if self.risk.empty:
            raise InputError("This backtest has no value at risk. Run it with risk=[0.01, 0.05].")
        keys, rows = ["asset", "horizon", "level", "model"], {}
        for key, table in self.risk.dropna().groupby(keys, observed=True):
            apart = table.iloc[:: self._overlap(key[1], None) + 1]
            loss, edge, mean = apart[["loss", "value_at_risk", "expected_shortfall"]].to_numpy().T
            rows[key] = forecast_tests.tail_tests(loss, edge, mean, key[2])
        return _tabulated(rows, keys)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str = "losses",
        asset: str | None = None,
        series: str | None = None,
        horizon: int | None = None,
        loss: str | None = None,
    ) -> Axes:
        """Draw one asset, series and horizon: by default the first, and realized variance if any.

        ``kind`` is ``"losses"``, each model's total ``loss`` less the first's; ``"forecasts"``,
        annualised, beside what came; or ``"risk"``, at the lowest level.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> found = bv.backtest(bv.GJR(), returns, start="2018", workers=1, progressbar=False)
        >>> found.plot(kind="forecasts").get_ylabel()
        'Volatility, annualised'
        """
        check_choice("kind", kind, ("losses", "forecasts", "risk"))
        if kind != "losses" and loss is not None:
            raise InputError("loss= goes with kind='losses'. Leave it out.")
        table = self.risk.assign(series="returns") if kind == "risk" else self.forecasts
        cell = asset, series, horizon
        return drawing.draw(ax, table, self._facts, kind, cell, self._loss(loss))

    def _loss(self, loss: str | None) -> str:
        usual = "mse" if self._facts["has_quotes"] else "qlike"
        return check_choice("loss", usual if loss is None else loss, self._losses)

    def _benchmark(self, name: str | None) -> str:
        names = self._facts["models"]
        return names[0] if name is None else check_choice("benchmark", name, names)

    def _cells(self, days: Days | None) -> Iterator[tuple[tuple, pd.DataFrame]]:
        return losses.cells(self.forecasts, days, self._facts["periods_per_year"])

    def _wide(self, loss: str | None, days: Days | None) -> Iterator[tuple[tuple, pd.DataFrame]]:
        loss = self._loss(loss)
        for key, table in self._cells(days):
            wide = losses.side_by_side(table, losses.daily(table, loss))
            if len(wide) >= _FEWEST_TO_TEST and wide.shape[1]:
                yield key, wide

    def _overlap(self, horizon: int, days: Days | None) -> int:
        """Count the later origins that come before a forecast's target."""
        overlap = max(math.ceil(horizon / self._facts["step"]) - 1, 0)
        if days is None or not overlap:
            return overlap
        kept = sum(len(table) for _, table in self._cells(days))
        return math.ceil(overlap * kept / len(self.forecasts))

    def _lags(self, lags: int | None, count: int, overlap: int) -> int:
        if lags is not None and check_count("lags", lags, least=0) > count / 2:
            raise InputError(f"{count:,} forecasts allow lags={count // 2} at most.")
        return forecast_tests.usual_lags(count, overlap) if lags is None else int(lags)

    def _joined(self, parts: list[Done], name: str) -> pd.DataFrame:
        parts = [one for one in parts if name in one.tables]
        tables = [one.tables[name] for one in parts]
        table = pd.concat(tables or [pd.DataFrame(columns=_EMPTY[name])], ignore_index=True)
        levels = {"asset": self._facts["assets"], "model": self._facts["models"]}
        for place, (key, listed) in enumerate(levels.items()):
            names = pd.Categorical([getattr(one, key) for one in parts], listed)
            table.insert(place, key, names.repeat(list(map(len, tables))))
        if "series" in table:
            table["series"] = pd.Categorical(table["series"], table["series"].unique())
        return table

    def _warnings(self, windows: pd.DataFrame, tasks: int) -> list[str]:
        notices = []
        if tasks < self._facts["tasks"]:
            notices.append(
                f"The run is unfinished: {tasks:,} of {self._facts['tasks']:,} tasks are done. To "
                "resume it, call backtest again with this checkpoint."
            )
        if not self._facts["cumulative_risk"]:
            notices.append(
                "The value at risk, the expected shortfall and the loss are of a single day, the "
                "target, and not cumulative, since an earlier version of bayesvol "
                "started this checkpoint so. For the whole horizon, start a new checkpoint."
            )
        is_failed = windows["action"] == "failed"
        is_stuck = ~is_failed & ~windows["converged"].astype(bool)
        for flags, what, column in (
            (is_failed, "failed; see failures", "reason"),
            (is_stuck, "did not converge; see windows", None),
            (windows["notice"] != "", "had a notice; see windows", "notice"),
        ):
            if flags.any():
                first = windows[flags].iloc[0]
                asset = f" on {first['asset']}" if len(self._facts["assets"]) > 1 else ""
                where = f"{first['model']}{asset} at {label(first['origin'])}"
                notices.append(
                    f"{flags.sum():,} of {plural(len(windows), 'window')} {what}. The first is "
                    + (f"{where}: {first[column]}" if column else f"{where}.")
                )
        return notices

    def _heading(self) -> str:
        facts, origins = self._facts, self.windows["origin"]
        what = "cumulative variance" if facts["cumulative"] else "variance"
        if facts["has_quotes"]:
            what = "option prices"
        how = "posterior" if facts["is_posterior"] else "QMLE"
        windows = "windows growing from" if facts["expanding"] else "windows of"
        usual = {None: "never renewed", 1: "renewed at each origin"}
        refit = usual.get(facts["refit"], f"renewed every {facts['refit']} rows")
        title = f"Backtest of {what}: {how} on {windows} {facts['window']:,} rows, {refit}"
        if len(origins):
            title += f", from origins {label(origins.min())} to {label(origins.max())}"
        return title

    def _shown(self) -> pd.DataFrame:
        if self.forecasts.empty:
            return self.failures
        table = self.losses()
        table = table.filter(
            ["forecasts", *(f"{x}_ratio" for x in self._losses), *self._losses, *_BANDS]
        )
        table = table.dropna(axis=1, how="all")
        return table.droplevel([x for x in CELL[:2] if table.index.unique(x).size == 1])

    def _footnotes(self) -> list[str]:
        unit = "trading periods"
        if self._facts["has_quotes"]:
            unit = f"{self._facts['every']}s; 0 is in sample. The bands are of 90% and 50%"
        benchmark = self._facts["models"][0]
        key = f"Ratios are to {benchmark}, and lower is better. Horizons are in {unit}."
        return [key, *super()._footnotes()]


def risk_title(result: Backtest) -> str:
    """Say what the value at risk is of."""
    if result._facts["cumulative_risk"]:
        return "Value at risk over the whole horizon"
    return "Value at risk of the target day alone"


def _tabulated(
    rows: Mapping[tuple, Mapping[str, object]], names: list[str] = _KEYS, who: str = "a model"
) -> pd.DataFrame:
    if not rows:
        raise InputError(
            f"This test needs {_FEWEST_TO_TEST} or more forecasts by {who}, with that loss. Use "
            "more origins, days or models."
        )
    return _in_order(pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=names)))


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """Order each level as it comes, so that the table can be sliced."""
    codes, levels = zip(*(pd.factorize(x) for _, x in table.index.to_frame().items()), strict=True)
    return table.set_axis(pd.MultiIndex(levels, codes, names=table.index.names))
