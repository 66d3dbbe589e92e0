"""What a command says when something is doubtful or wrong: a line each, never a traceback."""

import contextlib
import re
import warnings
from collections.abc import Iterator, Mapping

import typer

from bayesvol._messages import BayesvolWarning, InputError, warn
from bayesvol.cli.signals import interrupt_in, stoppable

_SIGNALLED = 128  # plus the signal's number is the status, as shells report it


@contextlib.contextmanager
def plainly(
    context: typer.Context, if_stopped: str = "Nothing was written."
) -> Iterator[list[str]]:
    """Show warnings and errors in the command's own terms, and collect the warnings."""
    flags = {str(x.name): x.opts[0] for x in context.command.params if x.opts[0].startswith("--")}
    notices: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (text := _in_flags(str(message), flags)) not in notices:
            notices.append(text)
            typer.echo(f"Warning: {text}", err=True)

    with warnings.catch_warnings():
        for for_developers in (FutureWarning, DeprecationWarning):
            warnings.simplefilter("ignore", for_developers)
        warnings.simplefilter("always", BayesvolWarning)
        warnings.showwarning = show
        try:
            with stoppable():
                yield notices
        except InputError as error:
            raise _failure(_in_flags(str(error), flags), 1) from None
        except MemoryError:
            raise _failure("There is not enough memory. Use a shorter file.", 1) from None
        except BaseException as error:
            if (number := interrupt_in(error)) is None:
                raise
            raise _failure(f"Interrupted. {if_stopped}", _SIGNALLED + number) from None


def _failure(text: str, status: int) -> typer.Exit:
    typer.echo(f"Error: {text}", err=True)
    return typer.Exit(status)


def _in_flags(text: str, flags: Mapping[str, str]) -> str:
    """Turn ``date_format='%d'`` into ``--date-format '%d'``, where the command has that flag."""

    def flag(found: re.Match[str]) -> str:
        if found[1] not in flags:
            return found[0]
        return f"{flags[found[1]]} " if found[2] else flags[found[1]]

    text = text.replace("fit.adjusted()", "--adjust")
    where = flags["where"] + " " if "where" in flags else "FILE::where="
    text = re.sub(
        r"where=\{'(.+?)': '?(.*?)'?\}( to choose, or by=.*them)?", where + r"\1=\2", text
    )
    return printable(re.sub(r"(?<![\w(:=-])(?<!where )([a-z_]+)=(?=(['\d])?)", flag, text))


@contextlib.contextmanager
def about(key: str) -> Iterator[None]:
    """Put a study's key before each error and warning from the work inside."""
    caught: list[warnings.WarningMessage] = []
    try:
        # Not `collecting`, which would keep the warnings from a report that lists them.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayesvolWarning)
            yield
    except InputError as error:
        raise InputError(_in_keys(key, str(error))) from None
    finally:  # a warning may explain the error
        for one in caught:
            if issubclass(one.category, BayesvolWarning):
                warn(_in_keys(key, str(one.message)))
            else:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


def _in_keys(key: str, text: str) -> str:
    text = text.replace("fit.adjusted()", "adjust = true under [estimation]")
    text = re.sub(r"where=\{'(.+?)': (.*?)\}(, or by=.*them)?", r"where = { \1 = \2 }", text)
    return f"{key}: {text}"


def printable(text: str) -> str:
    """Keep a file's name or contents from steering the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)
