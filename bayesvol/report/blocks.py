"""What a report is made of. Blocks hold plain text, which the template alone escapes."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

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


def style() -> AbstractContextManager[None]:
    """Draw in matplotlib's own style, with titles at a height that takes no measuring."""
    return matplotlib.style.context(["default", {"axes.titley": 1.0}])


def figures(plots: Mapping[str, Callable[[Axes], object]]) -> Block:
    """Draw each plot on new axes, apart from pyplot. Its key is the words that stand for it."""
    images = []
    for words, draw in plots.items():
        drawn = Figure(figsize=_HALF_PAGE)
        draw(drawn.subplots())
        images.append(image(drawn, words))
    return Block("figures", images)


def image(drawn: Figure, words: str, foot: float = 0.0) -> dict[str, Any]:
    """Give a figure as a PNG within the page."""
    drawn.set_dpi(_DOTS_PER_INCH)
    return {
        "source": f"data:image/png;base64,{base64.b64encode(png(drawn, foot)).decode()}",
        "words": words,
        "is_wide": drawn.get_figwidth() > _HALF_PAGE[0],
    }


def png(drawn: Figure, foot: float = 0.0) -> bytes:
    """Lay a figure out above a ``foot`` of so many inches, and render it.

    This measures it once and draws it once, where ``savefig`` with a layout would do each twice.
    """
    canvas, buffer = FigureCanvasAgg(drawn), io.BytesIO()
    room = TightLayoutEngine(pad=0.5, rect=(0, foot / drawn.get_figheight(), 1, 1))
    with warnings.catch_warnings():  # of a name in a script that the font lacks
        warnings.filterwarnings("ignore", "Glyph .* missing")
        room.execute(drawn)
        canvas.print_png(buffer, metadata={"Software": None})
    return buffer.getvalue()
