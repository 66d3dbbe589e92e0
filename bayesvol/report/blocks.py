"""What a report is made of. Blocks hold plain text, which the template alone escapes."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesvol.data.dates import label
from bayesvol.posterior.display import figure

_DOTS_PER_INCH, _HALF_PAGE = 130, (5.4, 3.4)
_WORDS = ("p_value", "implied_vol", "mc_error", "risk_neutral", "above_zero", "in_band")


@dataclass(frozen=True)
class Block:
    """``kind`` names its part of the template: text, note, code, list, facts, table or figures."""

    kind: str
    content: Any
    caption: str = ""


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it."""

    title: str
    blocks: Sequence[Block] = field(default_factory=list)


def table(frame: pd.DataFrame, caption: str, formats: Mapping[str, str] | None = None) -> Block:
    """Write a frame's cells. Columns of words are set left, and a failed check is marked."""
    flat = frame.reset_index() if any(frame.index.names) else frame
    flat = flat.loc[:, ~flat.columns.duplicated()]
    cells = [[_cell(x, (formats or {}).get(name)) for x in flat[name]] for name in flat]
    content = {
        "names": [str(name).replace("_", " ") if name in _WORDS else str(name) for name in flat],
        "is_text": [kind.kind not in "fiu" for kind in flat.dtypes],
        "rows": list(zip(*cells, strict=True)),
        "failed": list(~flat["passed"]) if "passed" in flat else [False] * len(flat),
    }
    return Block("table", content, caption)


def _cell(value: Any, form: str | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "NO"
    if pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp):
        return label(value)
    if isinstance(value, int | float | np.number):
        return format(value, form) if form else figure(float(value))
    return str(value)


def picture(draw: Callable[[Any], Any], words: str) -> dict[str, Any]:
    """Draw on new axes, apart from pyplot, and give the image with the words that stand for it."""
    drawn = Figure(figsize=_HALF_PAGE, layout="constrained")
    draw(drawn.subplots())
    return image(drawn, words)


def image(drawn: Figure, words: str) -> dict[str, Any]:
    """Give a figure as a PNG within the page."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # a name in a script that the font lacks
        drawn.savefig(
            buffer := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None}
        )
    return {
        "source": f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}",
        "words": words,
        "is_wide": drawn.get_figwidth() > _HALF_PAGE[0],
    }
