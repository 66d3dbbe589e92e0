"""The error and the warning that bayesvol raises, and checks that word them alike."""

import contextlib
import contextvars
import difflib
import inspect
import numbers
import warnings
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_collected: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("kept", default=None)


class InputError(ValueError):
    """Input that bayesvol cannot use. The message names the cause and the cure."""


class BayesvolWarning(UserWarning):
    """A doubtful result. The same text stays in the result's ``notices``."""


def warn(*messages: str) -> None:
    """Raise each message as a warning that points at the user's own line."""
    if (kept := _collected.get()) is not None:
        kept.extend(messages)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, BayesvolWarning, stacklevel=level)


@contextlib.contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list, and raise none."""
    kept: list[str] = []
    token = _collected.set(kept)
    try:
        yield kept
    finally:
        _collected.reset(token)


def check_switch(what: str, value: Any) -> bool:
    """Return ``value`` if it is true or false."""
    if value not in (True, False):
        raise InputError(f"{what} must be True or False; got {value!r}.")
    return bool(value)


def check_choice(what: str, value: Any, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``; otherwise suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(map(repr, choices))
    raise InputError(f"Unknown {what} {value!r}.{suggestion(value, choices)} Use one of {listed}.")


def suggestion(value: Any, choices: Iterable[str]) -> str:
    """Word a question about the choice nearest to ``value``, if one is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(value).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def listing(values: Iterable[Any], most: int = 12) -> str:
    """Word a list, which may be long, with text from a file made safe to show."""
    shown = [repr(str(value)[:60]) for value in values]
    return ", ".join(shown[:most]) + f" and {len(shown) - most:,} more" * (len(shown) > most)


def check_count(what: str, value: Any, least: int = 1) -> int:
    """Return ``value`` as an integer of at least ``least``."""
    if not is_finite_number(value) or value != int(value) or value < least:
        raise InputError(f"{what} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def check_probability(what: str, value: Any) -> float:
    """Return ``value`` if it lies strictly between 0 and 1."""
    if not is_finite_number(value) or not 0 < value < 1:
        raise InputError(f"{what} must lie between 0 and 1, such as 0.9; got {value!r}.")
    return float(value)


def is_finite_number(value: Any) -> bool:
    """Tell a finite real number from text, a truth value, NaN and infinity."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_real and abs(value) < float("inf")


def plural(count: int, noun: str) -> str:
    """Word a count, as in '1 row' and '1,200 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
