"""Refusals of a keyword that a public call does not take, with the right spelling.

Python's own error names the class in which a method happens to be defined, and offers no cure.
"""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, ClassVar, ParamSpec, TypeVar

from bayesvol._foreign_keywords import translation
from bayesvol._messages import InputError, suggestion

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class ArgumentError(InputError, TypeError):
    """Arguments that do not fit a signature, for which Python itself raises a ``TypeError``."""


class CheckedKeywords:
    """Checks the calls of a class's constructor and public methods."""

    _unchecked_methods: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if cls.__module__.partition(".")[0] == "bayesvol":
            for name, member in list(vars(cls).items()):
                is_public = name == "__init__" or not name.startswith("_")
                if is_public and inspect.isfunction(member) and name not in cls._unchecked_methods:
                    setattr(cls, name, checked(member))

    def _passed_on(self, group: str) -> Collection[str] | None:
        """Name the keywords that a method's ``**group`` stands for, if they are known here."""
        return None


def checked(
    function: Callable[_Arguments, _Result], passed_on: Collection[str] | None = None
) -> Callable[_Arguments, _Result]:
    """Check each call of a function. ``passed_on`` names the keywords that its ``**`` takes.

    Of the keywords that go into a ``**``, only those with a cure are refused here. The code that
    reads them refuses the rest.
    """
    signature = inspect.signature(function)
    declared = _named(signature)
    group = next((x.name for x in signature.parameters.values() if x.kind is x.VAR_KEYWORD), None)
    is_method = "self" in signature.parameters

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        owner = arguments[0] if is_method and arguments else None
        who, taken = function.__name__, declared
        if who == "__init__":
            family: type = type(owner)
            who, taken = family.__name__, option_names(family)
        if unknown := [name for name in keywords if name not in declared]:
            if group is None:
                raise ArgumentError(f"{_refusal(who, unknown, taken)} It takes {_listed(taken)}.")
            more = owner._passed_on(group) if isinstance(owner, CheckedKeywords) else passed_on
            if more is not None:
                taken = [*taken, *more]
                if owner is None:
                    # A user's model may observe a series of any name.
                    taken += [x for x in unknown if getattr(keywords[x], "ndim", 0)]
                if curable := [x for x in unknown if x not in taken and _cure(x, taken)]:
                    raise ArgumentError(_refusal(who, curable, taken))
        try:
            signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise ArgumentError(f"{who}: {error}. It takes {_listed(taken)}.") from None
        return function(*arguments, **keywords)

    return call


def _refusal(who: str, unknown: Collection[str], taken: Collection[str]) -> str:
    """Word that ``who`` has no use for these keywords, and the cure for each."""
    by_cure: dict[str, list[str]] = {}
    for keyword in unknown:
        by_cure.setdefault(_cure(keyword, taken), []).append(f"{keyword}=")
    return " ".join(
        f"{who} has no use for {' or '.join(names)}. {cure}".strip()
        for cure, names in by_cure.items()
    )


@functools.lru_cache
def option_names(family: type) -> tuple[str, ...]:
    """List the keywords of a class, with those that it passes on to its parents."""
    names: list[str] = []
    for parent in (x for x in family.__mro__ if "__init__" in vars(x)):
        signature = inspect.signature(vars(parent)["__init__"])
        names += _named(signature)
        if all(x.kind is not x.VAR_KEYWORD for x in signature.parameters.values()):
            break
    return tuple(dict.fromkeys(names))


def _named(signature: inspect.Signature) -> Collection[str]:
    kinds = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    return [x.name for x in signature.parameters.values() if x.kind in kinds and x.name != "self"]


def _cure(keyword: str, taken: Collection[str]) -> str:
    return translation(keyword, taken) or suggestion(keyword, taken).strip()


def _listed(names: Collection[str]) -> str:
    return ", ".join(names) or "no arguments"
