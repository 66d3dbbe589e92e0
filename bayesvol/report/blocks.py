"""What a report is made of. Blocks hold plain text, which the template alone escapes."""

import base64
import contextlib
import functools
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from bayesvol.data.dates import label
from bayesvol.engine.threads import thread_count
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.display import figure

_DOTS_PER_INCH, _HALF_PAGE = 130, (5.4, 3.4)
BAND = ["mean", "lower", "upper", "qmle"]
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


def banded(posterior: Posterior, frame: pd.DataFrame, caption: str, form: str) -> Block:
    """Write the figures in this ``form``. Show a point estimate once, not four times."""
    if not posterior.draws.is_posterior:
        frame = frame.drop(columns=BAND[1:]).rename(columns={"mean": "estimate"})
    formats = dict.fromkeys(frame.columns.difference(["strike", "days"]), form)
    return table(frame, caption, formats | {"implied_vol": ".1%"})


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


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Draw in matplotlib's own style, with titles at a height that takes no measuring."""
    with matplotlib.style.context(["default", {"axes.titley": 1.0}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of a name that the font lacks
        yield


def figures(plots: Mapping[str, Callable[[Axes], object]]) -> Block:
    """Give each plot new axes, apart from pyplot. Its key is the words that stand for it."""

    def half_page(words: str) -> dict[str, Any]:
        drawn = Figure(figsize=_HALF_PAGE)
        plots[words](drawn.subplots())
        return image(drawn, words)

    return Block("figures", [functools.partial(half_page, words) for words in plots])


def painted(sections: Mapping[str, Iterable[Block]]) -> dict[str, list[Block]]:
    """List each section's blocks, with an image for each function in a block of figures.

    One thread draws them all, while the later sections simulate.
    """
    painter = ThreadPoolExecutor(1)

    def begun(block: Block) -> Block:
        if block.kind != "figures":
            return block
        images = [painter.submit(x) for x in block.content]
        if thread_count() == 1:
            wait(images)
        return replace(block, content=images)

    def ended(block: Block) -> Block:
        is_drawn = block.kind == "figures"
        return replace(block, content=[x.result() for x in block.content]) if is_drawn else block

    try:
        listed = {name: list(map(begun, blocks)) for name, blocks in sections.items()}
        return {name: list(map(ended, blocks)) for name, blocks in listed.items()}
    finally:
        painter.shutdown(cancel_futures=True)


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
    if drawn.axes[0].get_subplotspec() is not None:  # or its axes were placed by hand
        TightLayoutEngine(pad=0.5, rect=(0, foot / drawn.get_figheight(), 1, 1)).execute(drawn)
    canvas.print_png(buffer, metadata={"Software": None})
    return buffer.getvalue()
