"""The library's errors and warnings, worded for the part of a study that they are about."""

import contextlib
import re
import warnings
from collections.abc import Iterator

from bayesvol._messages import BayesvolWarning, InputError, warn


@contextlib.contextmanager
def about(key: str) -> Iterator[None]:
    """Put the key before each error and warning from the work inside."""
    caught: list[warnings.WarningMessage] = []
    try:
        # Not `collecting`, which would keep the warnings from a report that lists them.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayesvolWarning)
            yield
    except InputError as error:
        raise InputError(_worded(key, str(error))) from None
    finally:  # a warning may explain the error
        for one in caught:
            if issubclass(one.category, BayesvolWarning):
                warn(_worded(key, str(one.message)))
            else:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


def _worded(key: str, text: str) -> str:
    text = text.replace("fit.adjusted()", "adjust = true under [estimation]")
    text = re.sub(r"where=\{'(.+?)': (.*?)\}(, or by=.*them)?", r"where = { \1 = \2 }", text)
    return f"{key}: {text}"
