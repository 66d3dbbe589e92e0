"""From a model's formulas to the source of kernels.

The printers need PyTensor, whose import takes longer than a fit, so each is loaded on first use.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayesvol.engine.printers import checked as checked
    from bayesvol.engine.printers import filters as filters
    from bayesvol.engine.printers import lanes as lanes
    from bayesvol.engine.printers import moments as moments
    from bayesvol.engine.printers import objective as objective
    from bayesvol.engine.printers import paths as paths
else:

    def __getattr__(name: str) -> object:
        if importlib.util.find_spec(module := f"{__name__}.{name}") is None:
            raise AttributeError(name)
        return importlib.import_module(module)
