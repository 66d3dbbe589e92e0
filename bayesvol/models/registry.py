"""The built-in models. Storage, the command line and the contract tests all read this list."""

from bayesvol.models.egarch import EGARCH
from bayesvol.models.garch import GARCH, GJR, IGARCH, NGARCH
from bayesvol.models.heston_nandi import HestonNandi
from bayesvol.models.macro_hv import MacroHVMIDAS
from bayesvol.models.midas import GARCHMIDAS
from bayesvol.models.variance import VarianceModel

MODELS: dict[str, type[VarianceModel]] = {
    model.__name__: model
    for model in (GARCH, IGARCH, GJR, EGARCH, NGARCH, HestonNandi, GARCHMIDAS, MacroHVMIDAS)
}
