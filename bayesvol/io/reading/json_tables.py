"""Tables in JSON, laid out in any of the ways that pandas writes."""

import json
import re
from collections import Counter

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol.io.reading import encodings, limits, spelling
from bayesvol.io.reading.sources import Source, as_damage

_START = re.compile(r'\s*(\{\s*"|\[\s*([{\[]|("[^"]*"|-?[\d.]+)\s*(,|\]\s*$)))')
_NO_BRACKETS = re.compile(r'(?s)(?:"(?:[^"\\]++|\\.)*+"?|[^"{}\[\]]++)++')
_SAMPLE = 200


def is_json(source: Source) -> bool:
    """Tell JSON from delimited text."""
    return bool(_START.match(encodings.by_start(source, None)[1]))


def read_json(source: Source, encoding: str | None) -> dict[str, pd.DataFrame]:
    """Give the table, or those that an object holds. Dates and numbers in text stay as text.

    `pandas.read_json` would need to be told the layout, and would guess the order of day and month.
    """
    encoding = encodings.by_start(source, encoding)[0] or "utf-8"
    size = values = 0
    for chunk in source.chunks():
        limits.require_within(source.name, "bytes of JSON", size := size + len(chunk))
        limits.require_within(source.name, "values in JSON", values := values + chunk.count(b","))
    text = source.content().decode(encoding, "replace").lstrip("\ufeff")
    _require_shallow(source.name, text)
    with as_damage(source.name, "JSON"):
        value = _parsed(text)
        members = {"": value}
        if isinstance(value, dict) and _is_wrapper(value):
            members = {name: x for name, x in value.items() if _is_nested(x)}
        limits.require_within(source.name, "tables", len(members))
        found = {name: _frame(source.name, x) for name, x in members.items()}
    if not (tables := {name: x for name, x in found.items() if x is not None}):
        raise InputError(
            f"{source.name} is JSON, but holds no table; it starts with {text.strip()[:80]!r}. "
            "Download it again, or save a table as DataFrame.to_json does."
        )
    return tables


def _require_shallow(file: str, text: str) -> None:
    """Measure the depth first, since the parser recurses and could overflow the stack."""
    brackets, depth = np.frombuffer(_NO_BRACKETS.sub("", text).encode(), "u1"), 0
    for some in np.array_split(brackets, len(brackets) // 10**6 + 1):
        depths = depth + np.where(np.isin(some, list(b"[{")), 1, -1).cumsum()
        limits.require_within(file, "levels of JSON", depths.max(initial=0))
        depth = depths[-1] if len(depths) else depth


def _parsed(text: str) -> object:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    records = ",".join(line for line in text.split("\n") if line.strip())  # one to a line
    return json.loads(f"[{records}]", object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError(f"the key {Counter(x for x, _ in pairs).most_common(1)[0][0]!r} repeats")
    return found


def _is_nested(value: object) -> bool:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return isinstance(next(iter(inner), None), dict | list)


def _is_wrapper(value: dict[str, object]) -> bool:
    """Tell an object that holds tables beside other facts, as a web service's answer does."""
    is_split = "data" in value and bool({"columns", "schema", "index"} & set(value))
    return not is_split and any(map(_is_nested, value.values()))


def _frame(file: str, value: object) -> pd.DataFrame | None:
    if isinstance(value, list):
        return _rows(file, value)
    if not isinstance(value, dict):
        return None
    if isinstance(data := value.get("data"), list) and {"columns", "index", "name"} & set(value):
        frame = _rows(file, data)
        names = value.get("columns") or [value.get("name") or "value"]
        frame.columns = [" ".join(map(str, x)) if isinstance(x, list) else x for x in names]
        return _labelled(frame, value.get("index", []))
    if "schema" in value and isinstance(data, list):
        frame = _rows(file, data)
        return _labelled(frame, frame.pop("index").tolist()) if "index" in frame else frame
    if all(isinstance(x, dict) for x in value.values()):
        frame = _rows(file, list(value.values()))
        outer, inner = list(value), list(frame.columns)
        if _likeness_to_rows(outer) > _likeness_to_rows(inner):
            return _labelled(frame, outer)
        return _labelled(frame.set_axis(outer).T.reset_index(drop=True), inner)
    if lists := {name: x for name, x in value.items() if isinstance(x, list)}:
        limits.require_within(file, "columns", len(lists))
        return pd.DataFrame(lists, dtype=object)
    if _likeness_to_rows(list(value))[0]:
        return _labelled(pd.DataFrame({"value": list(value.values())}, dtype=object), list(value))
    return None


def _rows(file: str, rows: list[object]) -> pd.DataFrame:
    """Make a table of records or of lists, once the cells that they span are within the limits."""
    records = [x for x in rows if isinstance(x, dict)]
    if len(records) == len(rows):
        names = list(dict.fromkeys(name for record in records for name in record))
        limits.require_within(file, "values in JSON", len(rows) * len(names))
        cells = np.fromiter((x.get(name) for x in records for name in names), object)
        return pd.DataFrame(cells.reshape(len(rows), len(names)), None, names, object)
    lists = [x if isinstance(x, list) else [x] for x in rows]
    if len(widths := set(map(len, lists))) > 1:
        raise ValueError(f"its rows have from {min(widths)} to {max(widths)} cells")
    limits.require_within(file, "columns", max(widths))
    return pd.DataFrame(lists, dtype=object).rename(columns=lambda j: f"column {j + 1}")


def _likeness_to_rows(keys: list[str]) -> tuple[int, int]:
    """Rank keys: dates above row numbers, and those above names; then the more the likelier."""
    some = keys[:_SAMPLE]
    if spelling.are_dates(some):
        return 2, len(keys)
    if all(x.isdigit() for x in some):
        return 1, len(keys)
    return 0, 0


def _labelled(frame: pd.DataFrame, labels: list[object]) -> pd.DataFrame:
    """Put the rows' labels first, unless they only number the rows."""
    if labels and isinstance(labels[0], list):  # the levels of a MultiIndex
        levels = pd.DataFrame(labels, dtype=object).rename(columns=lambda _: "")
        return pd.concat([levels, frame], axis=1)
    some = [str(x) for x in labels[:_SAMPLE]]
    if some and (not re.fullmatch(r"\d{1,3}", some[0]) or all(spelling.counted_column(some))):
        frame.insert(0, "", pd.Series(labels, dtype=object), allow_duplicates=True)
    return frame
