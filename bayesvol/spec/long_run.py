"""A long-run level of variance, tau, which past data drive."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

from bayesvol._limits import check_size
from bayesvol._messages import InputError, check_choice
from bayesvol._typing import Real
from bayesvol.data.observations import CovariateSchema
from bayesvol.data.series import identifier
from bayesvol.engine.dynamics import Values
from bayesvol.engine.maths import exp, log, maximum
from bayesvol.spec.drivers import SQUARED_RETURNS, Driver
from bayesvol.spec.parameters import CentredParameter, Constraint, Parameter, normal
from bayesvol.spec.weights import FORMULAS, Weights
from bayesvol.spec.windows import CALENDAR_PERIODS, Fixed, Rolling


class LongRun:
    """The long-run component of a `StateModel`, which its formulas read as ``day.tau``.

    ``tau`` is in squared units of the returns. It adds the parameters ``m``, ``theta_NAME`` and
    ``w_NAME``, and ``fit`` then takes ``macro=`` and ``realized=``. The arguments are those of
    `GARCHMIDAS`.

    Examples
    --------
    >>> import bayesvol as bv
    >>> bv.LongRun(window="month", lags=24).options["lags"]
    24
    """

    def __init__(
        self,
        *,
        long_run: str | None = None,
        lags: int | Mapping[str, int] = 12,
        weights: str = "beta",
        rv: bool | None = None,
        window: int | str = 21,
        rolling: bool | None = None,
        stride: int | None = None,
    ) -> None:
        for name, switch in (("rv", rv), ("rolling", rolling)):
            if switch not in (None, True, False):
                raise InputError(f"{name} must be True, False or None; got {switch!r}.")
        is_period = isinstance(window, str)
        if is_period and rolling:
            raise InputError("A calendar window cannot roll. Give window as a number of days.")
        if stride is not None and (is_period or rolling is False):
            raise InputError("Only rolling windows have a stride. Leave it out.")
        self.options: dict[str, Any] = {
            "long_run": long_run and check_choice("long_run", long_run, ("level", "log")),
            "lags": {identifier(name): check_size("lags", n) for name, n in lags.items()}
            if isinstance(lags, Mapping)
            else check_size("lags", lags),
            "weights": check_choice("weights", weights, FORMULAS),
            "rv": rv if rv is None else bool(rv),
            "window": check_choice("window", window, CALENDAR_PERIODS)
            if is_period
            else check_size("window", window),
            "rolling": rolling if rolling is None else bool(rolling),
            "stride": stride if stride is None else check_size("stride", stride, kind="window"),
        }


@dataclass(frozen=True)
class Component:
    """Tau, or its logarithm, as ``m`` plus the effect of each driver."""

    drivers: tuple[Driver, ...]
    in_logs: bool
    weights: str

    def tau(self, p: Values, day: Values) -> Real:
        effects = [day[one.term.name] for one in self.drivers]
        if self.in_logs:
            return reduce(lambda level, factor: level * factor, effects, exp(p.m))
        # Data with a sign can take a sum below zero; the floor makes that all but impossible.
        return maximum(sum(effects, p.m), 1e-8 * p.excess_variance)

    @property
    def level(self) -> Parameter:
        def origin(p: Values) -> Real:
            explained = sum(p[one.theta.name] * p[f"{one.name}.mean"] for one in self.drivers)
            return (2 * log(p.deviation) if self.in_logs else 0.0) - explained

        if self.in_logs:
            prior, power, guess, shift = normal(0, 1), 0, 0.0, " + log s^2"
        else:
            prior, power, guess, shift = normal(1, 1), 2, 1.0, ""
        return CentredParameter(
            "m",
            prior,
            guess=guess,
            power=power,
            positive=not self.in_logs and all(one.theta.positive for one in self.drivers),
            meaning="long-run intercept",
            origin=origin,
            description=f"{shift} - the drivers' mean effect",
        )

    @property
    def sampled_in_logs(self) -> tuple[str, ...]:
        # As the persistence nears 1, the data lose their hold on the level and on the weights.
        return ("m", *(w.name for one in self.drivers for w in one.parameters[1:]))

    @property
    def self_feeding(self) -> list[Driver]:
        """In levels tau feeds on its own squared returns, at the rate theta times the window."""
        return [x for x in self.drivers if x.fed_by == SQUARED_RETURNS and not self.in_logs]

    def gain(self, p: Values, driver: Driver) -> Real:
        return p[driver.theta.name] * p[f"{driver.name}.gain"]

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        def bound(driver: Driver) -> Constraint:
            condition = f"{driver.theta.name} * window < 1"
            return Constraint(condition, lambda p: 1 - self.gain(p, driver), "stationary", True)

        return tuple(map(bound, self.self_feeding))

    @property
    def equations(self) -> tuple[str, ...]:
        sums = "".join(f" + {one.theta.name} {one.name}[t]" for one in self.drivers)
        return (
            f"{'log ' if self.in_logs else ''}tau[t] = m{sums}",
            *(f"{one.name}[t] = {_describe(one)}" for one in self.drivers),
            "lag k of K weighs in proportion to " + FORMULAS[self.weights],
        )


def _describe(driver: Driver) -> str:
    apart = f", {driver.stride} days apart" if driver.stride > 1 else ""
    what = f"values of {driver.name}"
    if driver.fed_by == SQUARED_RETURNS:
        length = driver.window.length
        span = f"calendar {length}" if isinstance(length, str) else f"{length}-day"
        kind = "rolling" if isinstance(driver.window, Rolling) else "fixed"
        summed = "squared returns" if driver.keyword == SQUARED_RETURNS else "realized variance"
        what = f"{kind} {span} sums of {summed}"
    elif driver.fed_by:
        what = f"{len(driver.window.kernel) - 1}-day changes in x"
    return f"the weighted mean of the last {driver.weights.lags} {what}{apart}"


def effect(name: str, *, signed: bool, in_logs: bool) -> Parameter:
    """Declare the weight in tau of a driver, whose data may have either sign."""
    return CentredParameter(
        f"theta_{name}",
        normal(0, 1 if in_logs else 0.5),
        guess=(0.15, -0.05, 0.05) if signed else (0.15, 0.05, 0.25),
        power=0 if in_logs else 2,
        positive=not (in_logs or signed),
        meaning=f"effect of {name}",
        per=f"{name}.spread",
        description=f" / sd of weighted {name}",
    )


def _has_window(options: Mapping[str, Any], schema: CovariateSchema) -> bool:
    return bool(schema.realized or not schema.macro) if options["rv"] is None else options["rv"]


def component_for(long_run: LongRun, schema: CovariateSchema) -> Component:
    """Give the component that these options make of these data."""
    options = long_run.options
    in_logs = bool(schema.macro) if options["long_run"] is None else options["long_run"] == "log"

    def driver(name: str, keyword: str, signed: bool, **how: Any) -> Driver:
        lags = options["lags"]
        weights = Weights(options["weights"], lags if isinstance(lags, int) else lags.get(name, 12))
        theta = effect(name, signed=signed, in_logs=in_logs)
        return Driver(name, keyword, theta, weights, multiplies=in_logs, **how)

    drivers = [driver(name, "macro", signed, window=Rolling()) for name, signed in schema.macro]
    if _has_window(options, schema):
        window = options["window"]
        how: dict[str, Any] = {"window": Fixed(window)}
        if not isinstance(window, str) and options["rolling"] is not False:
            how = {"window": Rolling.sum(window), "stride": options["stride"] or window}
        keyword = "realized" if schema.realized else SQUARED_RETURNS
        drivers.insert(0, driver("rv", keyword, False, fed_by=SQUARED_RETURNS, **how))
    return Component(tuple(drivers), in_logs, options["weights"])


def require_suitable(long_run: LongRun, schema: CovariateSchema) -> None:
    """Refuse data that leave the component without a driver, or an option without a use."""
    options = long_run.options
    names = [driver.name for driver in component_for(long_run, schema).drivers]
    if not names:
        raise InputError("With rv=False the model has no driver. Pass macro=, or leave out rv=.")
    if "total" in names:
        raise InputError("'total' names the whole variance in results. Rename that series.")
    for name in options["lags"] if isinstance(options["lags"], dict) else ():
        check_choice("driver in lags:", name, names)
    if _has_window(options, schema):
        return
    if schema.realized:
        raise InputError("With rv=False the model has no use for realized=. Leave one out.")
    if (options["window"], options["rolling"], options["stride"]) != (21, None, None):
        raise InputError(
            "window, rolling and stride describe realized variance, which is not a driver "
            "here. Leave them out, or add it with rv=True."
        )
