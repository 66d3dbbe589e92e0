"""What a forecast or a price assumes of the days to come: their events, and how tau moves."""

from dataclasses import replace

import pandas as pd

from bayesvol._limits import check_memory, check_size
from bayesvol._messages import InputError, check_choice
from bayesvol._typing import DateLike, EventDates, IntArray
from bayesvol.data.calendars import require_calendar
from bayesvol.data.dates import is_dated, label
from bayesvol.data.events import (
    Events,
    form_of,
    has_kinds,
    require_comparable,
    schedule,
    with_dates,
)
from bayesvol.data.observations import AlignedData
from bayesvol.posterior.base import Posterior


def look_ahead(
    posterior: Posterior,
    rows: IntArray,
    days: int,
    events: Events | EventDates | None = None,
    tau: str = "simulated",
    calendar: str | None = None,
) -> tuple[Posterior, list[str]]:
    """Give the posterior for paths of ``days`` from each of ``rows``, and warnings on events."""
    check_memory(3, days=check_size("days", days))  # no verb holds fewer numbers a day
    held = check_choice("tau", tau, ("simulated", "forecast")) == "forecast"
    if held and not posterior.dynamics.endogenous_terms:
        raise InputError(
            f"Simulated paths move no long-run component of {posterior.spec.title}, so there is "
            "none to hold at its forecast. Leave out tau=."
        )
    training = posterior.training
    if events is not None and posterior.spec.schema.events is None:
        raise InputError(
            "This model was fitted without events, so it knows no effect for them. Pass events= "
            "to fit or qmle too."
        )
    if training is None or not posterior.dynamics.terms:
        return posterior, []
    aligned = training.observations.context
    if calendar is not None:
        require_calendar(calendar)
        aligned = replace(aligned, calendar=calendar)
    notices = []
    if aligned.events is not None:
        given = {} if events is None else given_dates(events, aligned)
        origin = posterior.index[rows[0]]
        aligned = rescheduled(aligned, given, origin)
        end = aligned.timeline(aligned.first + rows[-1] + 1 + days)[-1]
        notices = _ended(aligned, set(given), end) + [
            f"The given dates of {kind!r} end at {label(dates[-1])}, and paths start after "
            f"{label(origin)}, so no such event is counted. Pass later ones, or [] for none."
            for kind, dates in given.items()
            if len(dates) and dates[-1] <= origin
        ]
    if aligned is not training.observations.context:
        training = replace(training, observations=replace(training.observations, context=aligned))
    return posterior.ahead(training, held), notices


def given_dates(events: Events | EventDates, aligned: AlignedData) -> dict[str, pd.Index]:
    """Read the user's dates as those of the kinds of event that the fit has."""
    assert aligned.events is not None
    kinds = form_of(aligned.events).kinds
    given = schedule(events)
    if not (isinstance(events, Events) and set(given) != {"event"}) and not has_kinds(events):
        if len(kinds) > 1 and len(given["event"]):
            raise InputError(
                f"Say which kind these events are: pass a dict with keys from {kinds}."
            )
        given = dict.fromkeys(kinds, given["event"])
    for kind in given:
        check_choice("kind of event", kind, kinds)
    require_comparable(given, aligned.returns.index)
    return given


def rescheduled(aligned: AlignedData, given: dict[str, pd.Index], origin: DateLike) -> AlignedData:
    """Put the given dates in the place of those after the origin."""
    if not given or aligned.events is None:
        return aligned
    days = schedule(aligned.events)
    for kind, dates in given.items():
        old = days[kind]
        past = old[old <= origin] if len(old) else dates[:0]
        days[kind] = past.append(dates[dates > origin]) if len(dates) else past
    return replace(aligned, events=with_dates(aligned.events, days))


def _ended(aligned: AlignedData, given: set[str], end: DateLike) -> list[str]:
    """Word each schedule that stops before its next event would be due."""
    assert aligned.events is not None
    keyword = "events=, or events=[] for none" if is_dated(aligned.returns.index) else "events="
    return [
        f"The dates of {kind!r} end at {label(dates[-1])}, so no later one is counted before the "
        f"horizon, {label(end)}. Pass the coming dates as {keyword}."
        for kind, dates in schedule(aligned.events).items()
        if kind not in given
        and len(dates) > 2
        and end >= dates[-1] + dates.to_series().diff().median()
    ]
