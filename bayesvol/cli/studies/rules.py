"""Rules for the values of a study file. Each gives its value back, or names the key at fault."""

import datetime as dt
import re
from collections.abc import Callable, Mapping, Sequence
from types import UnionType
from typing import Any

from bayesvol._messages import InputError, check_choice, check_count, is_finite_number, suggestion

Rule = Callable[[str, object], Any]  # of a dotted key and its value


def _refusal(key: str, wanted: str, value: object) -> InputError:
    shown = str(value).lower() if isinstance(value, bool) else repr(value)
    return InputError(f"{key} must be {wanted}; got {shown[:60]}.")


def _such_that(wanted: str, holds: Callable[[Any], bool]) -> Rule:
    def rule(key: str, value: object) -> object:
        if not holds(value):
            raise _refusal(key, wanted, value)
        return value

    return rule


text = _such_that("text in quotes", lambda x: isinstance(x, str) and x != "")
switch = _such_that("true or false", lambda x: isinstance(x, bool))
number = _such_that("a number", is_finite_number)
positive = _such_that("a number above zero", lambda x: is_finite_number(x) and x > 0)
share = _such_that("a number between 0 and 1", lambda x: is_finite_number(x) and 0 < x < 1)
yearly = _such_that(
    "a yearly decimal, such as 0.02", lambda x: is_finite_number(x) and abs(x) < 0.5
)
any_table = _such_that("a table", lambda x: isinstance(x, dict))
scalar = _such_that("text or a number", lambda x: isinstance(x, str | int | float))


def count(least: int = 1) -> Rule:
    """Take a whole number."""
    return lambda key, value: check_count(key, value, least)


def choice(*choices: str) -> Rule:
    """Take one of some words."""
    return lambda key, value: check_choice(key, value, choices)


def date(key: str, value: object) -> str:
    """Take a day, a month or a year, with or without quotes."""
    written = str(value) if isinstance(value, str | int | dt.date) else ""
    try:
        dt.datetime.strptime(written, {4: "%Y", 7: "%Y-%m", 10: "%Y-%m-%d"}[len(written)])
    except (KeyError, ValueError):
        raise _refusal(key, 'a date such as 2008-10-31, "2008-10" or 2008', value) from None
    return written


def _ends(rule: Rule, wanted: str) -> Rule:
    """Take the two ends of a range. TOML has no null, so "" is an open end."""
    pair = _such_that(wanted, lambda x: isinstance(x, list) and len(x) == 2)
    return lambda key, value: tuple(None if x == "" else rule(key, x) for x in pair(key, value))


span = _ends(date, '[first, last], with "" for an open end')
limits = _ends(number, '[least, most], with "" for no limit')


def either(kind: type | UnionType, rule: Rule, otherwise: Rule) -> Rule:
    """Take a value of this kind by one rule, and any other by another."""
    return lambda key, value: (rule if isinstance(value, kind) else otherwise)(key, value)


def several(rule: Rule) -> Rule:
    """Take a list, or its only item alone."""

    def listed(key: str, value: object) -> list[object]:
        if value == []:
            raise InputError(f"{key} is empty. List something, or leave it out.")
        return [rule(key, x) for x in (value if isinstance(value, list) else [value])]

    return listed


def or_false(rule: Rule, meaning: bool | None = None) -> Rule:
    """Let false stand for none, as the library spells that."""
    return lambda key, value: meaning if value is False else rule(key, value)


def table(keys: Mapping[str, Rule], *, needs: Sequence[str] = ()) -> Rule:
    """Take a table of these keys alone."""

    def rule(key: str, value: object) -> dict[str, Any]:
        prefix = f"{key}." if key else ""
        given = any_table(key, value)
        for name in given:
            if name not in keys:
                raise InputError(
                    f"Unknown key {prefix}{name[:60]}.{suggestion(name, keys)} "
                    f"{key or 'A study'} takes {', '.join(keys)}."
                )
        for name in needs:
            if name not in given:
                raise InputError(f"{prefix}{name} is missing. Add it.")
        return {name: keys[name](prefix + name, x) for name, x in given.items()}

    return rule


def each(rule: Rule) -> Rule:
    """Take a table whose keys the user chooses."""
    return lambda key, value: {
        name: rule(f"{key}.{name}", x) for name, x in any_table(key, value).items()
    }


def named(rule: Rule) -> Rule:
    """Take tables whose names go into those of files, on systems that ignore letter case too."""

    def checked(key: str, value: object) -> dict[str, Any]:
        if not (given := any_table(key, value)):
            raise InputError(f"{key} is empty. Add a table such as [{key}.NAME].")
        for name, one in given.items():
            if not isinstance(one, dict):
                raise InputError(f"{key}.{name} is not a table. Put it under [{key}.NAME].")
            if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", name):
                raise _refusal(f"A name in {key}", "up to 40 letters, digits, - and _", name)
        if len({name.lower() for name in given}) < len(given):
            raise InputError(f"Two names in {key} differ only in letter case. Rename one.")
        return each(rule)(key, value)

    return checked


def one_of(key: str, given: Mapping[str, object], *names: str) -> str:
    """Name the only one of these keys that a table has."""
    if len(found := [name for name in names if name in given]) != 1:
        only = ", and only one" if found else ""
        raise InputError(f"{key} needs {' or '.join(names)}{only}.")
    return found[0]
