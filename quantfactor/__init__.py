"""Quantile factor models, portfolio sorts and their forecasts.

Names load on first use, so that `import quantfactor` costs nothing and only `run` and `read` bring in DuckDB.
docs/python.md lists what is supported. Everything else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quantfactor.analysis.clusters import cluster_entities as cluster_entities
    from quantfactor.analysis.comparison import (
        canonical_correlations as canonical_correlations,
        regress_factors as regress_factors,
    )
    from quantfactor.analysis.evaluation import evaluate as evaluate
    from quantfactor.errors import (
        DataWarning as DataWarning,
        FitError as FitError,
        InputError as InputError,
        RunError as RunError,
    )
    from quantfactor.flows import read as read, run as run
    from quantfactor.forecast.scoring.backtest import backtest as backtest
    from quantfactor.forecast.series.diffusion import DiffusionIndex as DiffusionIndex
    from quantfactor.models.additive.estimator import AdditiveMean as AdditiveMean, AdditiveQuantile as AdditiveQuantile
    from quantfactor.models.baselines.pca import PCA as PCA
    from quantfactor.models.baselines.qfa import QFA as QFA
    from quantfactor.models.baselines.rts import RTS as RTS
    from quantfactor.models.cqfm.estimator import CQFM as CQFM
    from quantfactor.models.fama_macbeth.estimator import FamaMacBeth as FamaMacBeth
    from quantfactor.models.interactive.estimator import (
        InteractiveMean as InteractiveMean,
        InteractiveQuantile as InteractiveQuantile,
    )
    from quantfactor.models.ipca.estimator import IPCA as IPCA
    from quantfactor.models.latent.preparation import Preparation as Preparation
    from quantfactor.models.qr_pca.estimator import QRPCA as QRPCA, RegressedPCA as RegressedPCA
    from quantfactor.models.sieve.bases import Linear as Linear, Polynomial as Polynomial
    from quantfactor.models.sieve.splines import BSpline as BSpline
    from quantfactor.panel.panel import Panel as Panel
    from quantfactor.regression.fitting import quantile_regression as quantile_regression
    from quantfactor.rolling.forecasts import forecast_returns as forecast_returns
    from quantfactor.sorts.estimator import PortfolioSort as PortfolioSort

__version__ = "0.6.0"

_EXPORTS = {
    "analysis.clusters": ["cluster_entities"],
    "analysis.comparison": ["canonical_correlations", "regress_factors"],
    "analysis.evaluation": ["evaluate"],
    "errors": ["DataWarning", "FitError", "InputError", "RunError"],
    "flows": ["read", "run"],
    "forecast.scoring.backtest": ["backtest"],
    "forecast.series.diffusion": ["DiffusionIndex"],
    "models.additive.estimator": ["AdditiveMean", "AdditiveQuantile"],
    "models.baselines.pca": ["PCA"],
    "models.baselines.qfa": ["QFA"],
    "models.baselines.rts": ["RTS"],
    "models.cqfm.estimator": ["CQFM"],
    "models.fama_macbeth.estimator": ["FamaMacBeth"],
    "models.interactive.estimator": ["InteractiveMean", "InteractiveQuantile"],
    "models.ipca.estimator": ["IPCA"],
    "models.latent.preparation": ["Preparation"],
    "models.qr_pca.estimator": ["QRPCA", "RegressedPCA"],
    "models.sieve.bases": ["Linear", "Polynomial"],
    "models.sieve.splines": ["BSpline"],
    "panel.panel": ["Panel"],
    "regression.fitting": ["quantile_regression"],
    "rolling.forecasts": ["forecast_returns"],
    "sorts.estimator": ["PortfolioSort"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'quantfactor' has no attribute {name!r}")
    return getattr(import_module(f"quantfactor.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
