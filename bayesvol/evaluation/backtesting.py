"""Rolling out-of-sample studies."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from bayesvol._keywords import checked
from bayesvol._limits import check_size
from bayesvol._messages import (
    InputError,
    check_choice,
    check_count,
    check_switch,
    collecting,
    is_finite_number,
    warn,
)
from bayesvol._typing import (
    DateLike,
    EventDates,
    NamedSeries,
    PathLike,
    PublicationLag,
    Rate,
    Returns,
    SeriesLike,
)
from bayesvol.calibration.choice import require_settings_for_one_date
from bayesvol.data.events import Events
from bayesvol.data.observations import FEWEST_ROWS_TO_FIT
from bayesvol.evaluation.checkpoint import Checkpoint, Done, Facts, opened
from bayesvol.evaluation.entries import Models
from bayesvol.evaluation.forecasting import Forecasting
from bayesvol.evaluation.identity import identity
from bayesvol.evaluation.plan import Design, Plan
from bayesvol.evaluation.result import Backtest
from bayesvol.evaluation.walk import SAMPLING, Scheme, sampler_settings
from bayesvol.evaluation.workers import Pool, is_final, pool_of, results
from bayesvol.options.chain import OptionChain, require_chain
from bayesvol.spec.spec import DATA_KEYWORDS, data_among

if TYPE_CHECKING:
    from distributed import Client

_Data = TypeVar("_Data")
ByAsset: TypeAlias = _Data | Mapping[str, _Data]
_NEVER = 2**62  # as a number of rows between estimates
_PATHS, _PATHS_IN_THE_TAIL = 10_240, 20
_BY_LEAST_SQUARES = (
    "Each date is calibrated alone, by least squares, since an earlier version of bayesvol started "
    "this checkpoint so. For persistent errors, start a new checkpoint."
)


@functools.partial(checked, passed_on=DATA_KEYWORDS)
def backtest(
    models: Models,
    returns: ByAsset[Returns],
    *,
    window: int = 1000,
    expanding: bool = False,
    refit: int | str | None = "auto",
    horizons: int | Sequence[int] | None = None,
    cumulative: bool = False,
    start: DateLike | None = None,
    end: DateLike | None = None,
    step: int = 1,
    method: str = "qmle",
    reweight: bool = True,
    sampling: Mapping[str, int] | None = None,
    risk: float | Sequence[float] = (),
    shocks: str = "auto",
    paths: int = _PATHS,
    chain: OptionChain | None = None,
    calibrate: Mapping[str, object] | bool | None = None,
    every: str = "week",
    seed: int = 0,
    workers: int | None = None,
    client: "Client | str | None" = None,
    checkpoint: PathLike | None = None,
    progressbar: bool = True,
    rate: ByAsset[Rate] | None = None,
    units: ByAsset[str] | None = None,
    events: ByAsset[Events | EventDates] | None = None,
    regressors: ByAsset[NamedSeries] | None = None,
    macro: ByAsset[NamedSeries] | None = None,
    realized: ByAsset[SeriesLike] | None = None,
    implied: ByAsset[SeriesLike] | None = None,
    publication_lag: PublicationLag | None = None,
    calendar: ByAsset[str] | None = None,
    **series: ByAsset[SeriesLike],
) -> Backtest:
    """Estimate on a moving window, forecast from its last close, and set what came beside that.

    Variances are for one period, in squared units of the returns.

    Parameters
    ----------
    models : model, list or dict of them
        The first is the benchmark. ``(model, {"events": dates})`` gives one its own data keywords.
    returns : Series; or DataFrame or dict, by asset
        Log returns, oldest first, decimal or percent.
    window : int
        Rows in each sample or, if ``expanding``, in the first.
    expanding : bool
    refit : int, "auto" or None
        Rows from one estimate to the next. Between them the variance is filtered. None is never,
        and ``"auto"`` is 1, or 63 for a model that is calibrated with persistent errors.
    horizons : int or list of int
        Trading days ahead; by default 1, 5, 10 and 22. With a chain, see ``every``; by default 1.
    cumulative : bool
        Forecast the sum of the variances up to the target, and not that day's alone.
    start, end : date, optional
        The first and the last origin.
    step : int
        Rows from one origin to the next.
    method : {"qmle", "posterior"}
    reweight : bool
        Renew a posterior by importance weights while they hold. If False, sample it every time.
    sampling : dict, optional
        A posterior's ``draws`` (500), ``tune`` (300) and ``chains`` (2).
    risk : float or list of float
        Tail probabilities, such as 0.01, at which to give value at risk and expected shortfall.
        These are of the return over the whole horizon, whatever ``cumulative`` is.
    shocks : {"auto", "mc", "fhs"}
        For what is simulated: the model's error law, if it has one, or the window's residuals.
    paths : int
        For what is simulated, at each origin.
    chain : OptionChain, optional
        Forecast its quotes, in place of variances. Each estimate is calibrated to the last 26
        dates, and then updated with each new one; a paper's method is calibrated to each date
        alone. A model may be ``bv.ad_hoc_black_scholes`` or ``bv.last_surface``.
    calibrate : dict or False, optional
        Keywords of ``fit.calibrate``; or False, for prices from the returns alone.
    every : {"week", "day"}
        Take one date of quotes a week, the nearest to Wednesday, or all. Horizons count these.
    seed : int
    workers : int, optional
        Local processes; by default one a core. With 1, the work stays in this process.
    client : distributed.Client or address, optional
        A Dask cluster to run on.
    checkpoint : path, optional
        A file that keeps finished work. The same call resumes from it, and `load` opens it.
    progressbar : bool
    rate, units, events, regressors, macro, realized, implied, publication_lag, calendar, **series
        As for ``model.qmle``; each model takes those that it knows. A dict or a table by asset
        gives each asset its own. ``realized`` is also forecast by every model.

    Examples
    --------
    >>> import bayesvol as bv, arch.data.sp500
    >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
    >>> models = [bv.GARCH(), bv.GJR()]
    >>> found = bv.backtest(models, returns, start="2016", horizons=1, workers=1, progressbar=False)
    >>> found.losses()["qlike_ratio"].round(2).tolist()
    [1.0, 0.99]
    """
    data = data_among(locals())
    window = check_count("window", window, least=FEWEST_ROWS_TO_FIT)
    expanding, reweight = check_switch("expanding", expanding), check_switch("reweight", reweight)
    sampling, seed = _sampling(method, sampling, reweight), check_count("seed", seed, least=0)
    scheme = Scheme(None if expanding else window, sampling, reweight, seed)
    paths, cumulative = check_size("paths", paths, 100), check_switch("cumulative", cumulative)
    shocks, levels = check_choice("shocks", shocks, ("auto", "mc", "fhs")), _levels(risk, paths)
    if horizons is None:
        horizons = (1, 5, 10, 22) if chain is None else (1,)
    forecasting = Forecasting(_horizons(horizons), cumulative, levels, shocks, paths)
    if chain is None:
        check_size("horizons", forecasting.horizons[-1], kind="days")
        if every != "week":
            raise InputError("every= is for quotes. Pass chain=, or space the origins by step=.")
    else:
        require_chain(chain)
        if (cumulative, levels, shocks, paths) != (False, (), "auto", _PATHS):
            raise InputError(
                "cumulative=, risk=, shocks= and paths= are for variances. With chain=, leave them "
                "out, and say how to price in calibrate=."
            )
    if workers is not None:
        check_size("workers", workers)  # before a checkpoint is made
    step, every = check_count("step", step), check_choice("every", every, ("week", "day"))
    schedule = window, _refit(refit), step, start, end
    design = Design(*schedule, scheme, forecasting, chain, calibrate, every)
    with collecting():
        plan = Plan(models, returns, data, design)
    for name in plan.entries:
        require_settings_for_one_date(plan.settings(name) or {})
    with contextlib.ExitStack() as stack:
        file, done = None, {}
        if checkpoint is not None:
            known = identity(plan)
            file = stack.enter_context(opened(checkpoint, {**_facts(plan), "identity": known}))
            if file.is_by_least_squares and chain is not None:
                would_carry = any(map(plan.carries, plan.entries))
                with collecting():
                    plan = Plan(models, returns, data, replace(design, is_by_least_squares=True))
                if would_carry:
                    plan.assets[0].notices += [_BY_LEAST_SQUARES]
                known = identity(plan)
            file.require_same(known)
            as_started = replace(forecasting, cumulative_risk=file.facts["cumulative_risk"])
            plan.design = replace(plan.design, forecasting=as_started)
            # Files of format 1 may hold faults of the machine.
            done = {number: x for number, x in file.done().items() if is_final(x.tables)}
        pool = stack.enter_context(pool_of(workers, client, len(plan.pieces) - len(done)))
        _work(plan, pool, done, file, progressbar)
    result = Backtest(_facts(plan), done)
    warn(*result.notices)
    return result


def _refit(given: int | str | None) -> int | None:
    if isinstance(given, str) and given == "auto":
        return None
    return _NEVER if given is None else check_count("refit", given)


def _sampling(method: str, given: object, reweight: bool) -> dict[str, int] | None:
    if check_choice("method", method, ("qmle", "posterior")) == "qmle":
        if given is not None or not reweight:
            raise InputError("sampling= and reweight= go with method='posterior'. Leave them out.")
        return None
    if not isinstance(given, Mapping | None):
        raise InputError(f"sampling must be a dict, such as {SAMPLING}; got {given!r}.")
    sizes = {check_choice("key of sampling", key, SAMPLING): x for key, x in (given or {}).items()}
    settings = sampler_settings(SAMPLING | sizes, 0)
    return {name: getattr(settings, name) for name in SAMPLING}


def _horizons(given: int | Sequence[int]) -> tuple[int, ...]:
    if isinstance(given, range):
        check_size("The count of horizons", len(given), least=0, kind="horizons")
    if not (days := {check_count("A horizon", x) for x in np.ravel(given).tolist()}):
        raise InputError("horizons is empty. Pass some, such as [1, 5, 22].")
    return tuple(sorted(days))


def _levels(risk: float | Sequence[float], paths: int) -> tuple[float, ...]:
    levels = np.ravel(() if risk is None else risk).tolist()
    for level in levels:
        if not (is_finite_number(level) and 0 < level < 0.5):
            raise InputError(f"risk is the tail's probability: for 99%, pass 0.01. Got {level!r}.")
    if (lowest := min(levels, default=1)) * paths < _PATHS_IN_THE_TAIL:
        least = int(np.ceil(_PATHS_IN_THE_TAIL / lowest))
        raise InputError(f"Too few paths reach a tail of {lowest:g}. Pass paths={least} or more.")
    return tuple(sorted(set(map(float, levels))))


def _facts(plan: Plan) -> Facts:
    design, scheme = plan.design, plan.design.scheme
    is_single = len(plan.assets) == 1
    notices = [f"{name} was left out: {reason}" for name, reason in plan.skipped.items()]
    notices += [x if is_single else f"{a.name}: {x}" for a in plan.assets for x in a.notices]
    return {
        "models": list(plan.entries),
        "assets": [asset.name for asset in plan.assets],
        "skipped": plan.skipped,
        "notices": notices,
        "to_yearly": {asset.name: asset.to_yearly for asset in plan.assets},
        "periods_per_year": plan.assets[0].periods,
        "tasks": len(plan.pieces),
        "has_quotes": design.chain is not None,
        "every": design.every,
        "cumulative": design.forecasting.cumulative,
        "cumulative_risk": design.forecasting.cumulative_risk,
        "step": design.step,
        "window": design.window,
        "expanding": scheme.window is None,
        "refit": max(plan.refits) if max(plan.refits) < _NEVER else None,
        "is_posterior": scheme.sampling is not None,
    }


def _work(
    plan: Plan, pool: Pool | None, done: dict[int, Done], file: Checkpoint | None, is_shown: bool
) -> None:
    """Add the remaining tasks to ``done``, and to any file."""
    sizes = [len(block.origins) for *_, block in plan.pieces]
    tasks = map(plan.task, [number for number in range(len(sizes)) if number not in done])
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    bar = Progress(*columns, console=Console(stderr=True), disable=not is_shown)
    line = bar.add_task("Windows", total=sum(sizes), completed=sum(sizes[x] for x in done))
    with bar, contextlib.closing(results(tasks, pool)) as finished:
        for task, tables in finished:
            done[task.number] = Done(task.asset, task.model, tables)
            if file is not None and is_final(tables):
                file.add(task.number, done[task.number])
            bar.advance(line, sizes[task.number])
