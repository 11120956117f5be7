"""State-space models for binary time series, in the manner of statsmodels.

The names below are the whole public interface. The submodules are private.
"""

from ssprobit.data.kinds import Censored
from ssprobit.distributions.orthant import Estimate, log_orthant_probability
from ssprobit.distributions.sun import SUN
from ssprobit.evaluation.backtest_results import BacktestResults, diebold_mariano
from ssprobit.evaluation.rolling import backtest
from ssprobit.exceptions import (
    ApproximationWarning,
    BacktestWarning,
    BoundaryWarning,
    BudgetError,
    CollapseWarning,
    ConvergenceWarning,
    DataError,
    FlatLikelihoodWarning,
    SpecificationError,
    SpecificationWarning,
    SSProbitWarning,
)
from ssprobit.models.base.mlemodel import ProbitMLEModel
from ssprobit.models.dynamic_factor import DynamicFactorProbit
from ssprobit.models.dynamic_probit import DynamicProbit
from ssprobit.models.multivariate import MultivariateDynamicProbit
from ssprobit.models.ordered import OrderedDynamicProbit
from ssprobit.models.paired_comparison import PairedComparisonProbit
from ssprobit.models.unobserved_components import UnobservedComponentsProbit
from ssprobit.precompiling import precompile
from ssprobit.results.forecasting.prediction import ProbitPrediction
from ssprobit.results.forecasting.totals import ProbitTotal
from ssprobit.results.margins.marginal_effects import MarginalEffects
from ssprobit.results.margins.margins import Margins
from ssprobit.results.posterior import PosteriorResults
from ssprobit.results.results import ProbitResults
from ssprobit.results.uncertainty.coefficients import Coefficients
from ssprobit.results.uncertainty.comparisons import compare
from ssprobit.runtime import public_names as _public_names
from ssprobit.specification.components.component import Component
from ssprobit.specification.components.random_effects import RandomEffects
from ssprobit.specification.components.structural import Autoregressive, Cycle, Seasonal, Trend
from ssprobit.specification.priors import sd_prior

__version__ = "0.6.0"

__all__ = [
    "SUN",
    "ApproximationWarning",
    "Autoregressive",
    "BacktestResults",
    "BacktestWarning",
    "BoundaryWarning",
    "BudgetError",
    "Censored",
    "Coefficients",
    "CollapseWarning",
    "Component",
    "ConvergenceWarning",
    "Cycle",
    "DataError",
    "DynamicFactorProbit",
    "DynamicProbit",
    "Estimate",
    "FlatLikelihoodWarning",
    "MarginalEffects",
    "Margins",
    "MultivariateDynamicProbit",
    "OrderedDynamicProbit",
    "PairedComparisonProbit",
    "PosteriorResults",
    "ProbitMLEModel",
    "ProbitPrediction",
    "ProbitResults",
    "ProbitTotal",
    "RandomEffects",
    "SSProbitWarning",
    "Seasonal",
    "SpecificationError",
    "SpecificationWarning",
    "Trend",
    "UnobservedComponentsProbit",
    "backtest",
    "compare",
    "diebold_mariano",
    "log_orthant_probability",
    "precompile",
    "sd_prior",
]

for _name in __all__:
    if isinstance(globals()[_name], type):
        _public_names.pickle_by_public_name(globals()[_name])
