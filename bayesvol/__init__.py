"""Bayesian volatility models, option prices and volatility premia.

The public interface is the names in ``__all__`` here and in ``maths``, and the members without a
leading underscore of the objects that they give. Everything else may change. The classes of
results, such as `Fit` and `Prices`, are for annotations and ``isinstance``: only verbs make them.
"""

import ast
import importlib
import inspect
import sys
from typing import TYPE_CHECKING

# The one list of public names. A type checker reads it as it stands. Python loads each name on
# first use, so that importing the package costs nothing.
if TYPE_CHECKING:
    from bayesvol._messages import BayesvolWarning as BayesvolWarning
    from bayesvol._messages import InputError as InputError
    from bayesvol._version import __version__ as __version__
    from bayesvol.analysis.checks.result import Check as Check
    from bayesvol.analysis.components import Components as Components
    from bayesvol.analysis.components import LagWeights as LagWeights
    from bayesvol.analysis.components import VarianceShares as VarianceShares
    from bayesvol.analysis.next_day import VariancePremium as VariancePremium
    from bayesvol.analysis.premium import ModelVIX as ModelVIX
    from bayesvol.analysis.premium import Premium as Premium
    from bayesvol.analysis.premium_sources import PremiumRegression as PremiumRegression
    from bayesvol.analysis.properties import EventEffects as EventEffects
    from bayesvol.analysis.properties import NewsImpact as NewsImpact
    from bayesvol.analysis.properties import Property as Property
    from bayesvol.analysis.series import Variances as Variances
    from bayesvol.analysis.volatility import Forecast as Forecast
    from bayesvol.analysis.volatility import Volatility as Volatility
    from bayesvol.data.events import Events as Events
    from bayesvol.data.realized.bars import range_variance as range_variance
    from bayesvol.data.realized.intraday import realized_variance as realized_variance
    from bayesvol.data.series import log_returns as log_returns
    from bayesvol.engine import maths as maths
    from bayesvol.evaluation.backtesting import backtest as backtest
    from bayesvol.evaluation.comparison import Comparison as Comparison
    from bayesvol.evaluation.comparison import compare as compare
    from bayesvol.evaluation.loading import load as load
    from bayesvol.evaluation.result import Backtest as Backtest
    from bayesvol.evaluation.stacking import Average as Average
    from bayesvol.io.files import read_events as read_events
    from bayesvol.io.files import read_series as read_series
    from bayesvol.io.files import read_table as read_table
    from bayesvol.models.base import Model as Model
    from bayesvol.models.egarch import EGARCH as EGARCH
    from bayesvol.models.garch import GARCH as GARCH
    from bayesvol.models.garch import GJR as GJR
    from bayesvol.models.garch import IGARCH as IGARCH
    from bayesvol.models.garch import NGARCH as NGARCH
    from bayesvol.models.garv.model import ARV as ARV
    from bayesvol.models.garv.model import GARV as GARV
    from bayesvol.models.har.model import HAR as HAR
    from bayesvol.models.heavy.elimination import Elimination as Elimination
    from bayesvol.models.heavy.model import HEAVY as HEAVY
    from bayesvol.models.heston_nandi import HestonNandi as HestonNandi
    from bayesvol.models.inverse_gaussian import InverseGaussianGARCH as InverseGaussianGARCH
    from bayesvol.models.macro_hv import MacroHVMIDAS as MacroHVMIDAS
    from bayesvol.models.midas import GARCHMIDAS as GARCHMIDAS
    from bayesvol.models.search import Search as Search
    from bayesvol.models.state_model import StateModel as StateModel
    from bayesvol.models.variance import VarianceModel as VarianceModel
    from bayesvol.options.ad_hoc import AdHoc as AdHoc
    from bayesvol.options.ad_hoc import ad_hoc_black_scholes as ad_hoc_black_scholes
    from bayesvol.options.at_the_money import AtTheMoney as AtTheMoney
    from bayesvol.options.chain import OptionChain as OptionChain
    from bayesvol.options.chain import read_options as read_options
    from bayesvol.options.greeks import Greeks as Greeks
    from bayesvol.options.last_surface import LastSurface as LastSurface
    from bayesvol.options.last_surface import last_surface as last_surface
    from bayesvol.options.path_prices import PayoffPrices as PayoffPrices
    from bayesvol.options.path_prices import StatePrices as StatePrices
    from bayesvol.options.prices import Prices as Prices
    from bayesvol.options.quote_errors import PricingErrors as PricingErrors
    from bayesvol.posterior.quantity import Quantity as Quantity
    from bayesvol.posterior.uncertainty import Sources as Sources
    from bayesvol.pricing.black import black_scholes as black_scholes
    from bayesvol.pricing.black import implied_volatility as implied_volatility
    from bayesvol.results.calibrated import Calibrated as Calibrated
    from bayesvol.results.fit import Fit as Fit
    from bayesvol.results.given import Given as Given
    from bayesvol.results.qmle import QMLE as QMLE
    from bayesvol.results.result import Result as Result
    from bayesvol.spec import laws as laws
    from bayesvol.spec.long_run import LongRun as LongRun
    from bayesvol.spec.parameters import Constraint as Constraint
    from bayesvol.spec.parameters import Parameter as Parameter
    from bayesvol.spec.priors import Prior as Prior
else:
    _importing = importlib.import_module("bayesvol._importing")
    _HOMES = {
        alias.name: statement.module
        for statement in ast.walk(ast.parse(inspect.getsource(sys.modules[__name__])))
        if isinstance(statement, ast.ImportFrom)
        for alias in statement.names
        if alias.asname
    }
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'bayesvol' has no attribute {name!r}")
        home = _importing.loaded(_HOMES[name])
        if hasattr(home, name):
            return getattr(home, name)
        return importlib.import_module(f"{home.__name__}.{name}")

    def __dir__() -> list[str]:
        return __all__
