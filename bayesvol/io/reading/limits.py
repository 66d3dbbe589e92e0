"""How large a file may be. docs/files.md states these limits."""

from bayesvol._messages import InputError

MOST = {
    "bytes": 4 * 10**9,  # once unpacked
    "rows": 30_000_000,
    "columns": 16_384,
    "cells": 600_000_000,
    "bytes in a line": 4 * 10**6,
    "bytes in a workbook": 10**9,
    "cells in a sheet": 50_000_000,
    "files in an archive": 1000,
    "tables": 1000,
    "bytes of JSON": 250 * 10**6,
    "values in JSON": 20_000_000,
    "levels of JSON": 100,
}
# Real tables pack 3 to 30 times. Far more than that tells an oversized file before it is unpacked.
MOST_GROWTH, FREE_BYTES = 200, 250 * 10**6


def require_within(name: str, what: str, count: float) -> None:
    """Refuse a file that has too much of something."""
    if count > MOST[what]:
        raise InputError(
            f"{name} is over the limit of {MOST[what]:,} {what}. Check that it is the right file; "
            "if so, split it, or leave out what you do not need."
        )


def require_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table that has too many rows, columns or cells."""
    for what, count in {"rows": rows, "columns": columns, "cells": rows * columns}.items():
        require_within(name, what, count)
