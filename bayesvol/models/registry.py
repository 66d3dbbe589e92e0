"""The built-in models. Storage, the command line and the contract tests all read this list."""

from bayesvol.models.garch import GARCH, GJR, NGARCH
from bayesvol.models.heston_nandi import HestonNandi
from bayesvol.models.variance import VarianceModel

MODELS: dict[str, type[VarianceModel]] = {
    model.__name__: model for model in (GARCH, GJR, NGARCH, HestonNandi)
}
