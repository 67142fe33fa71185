"""Quantile factor models, portfolio sorts and their forecasts.

Names load on first use, so that `import quantfactor` costs nothing and only `run` and `read` bring in DuckDB.
docs/python.md lists what is supported. Everything else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quantfactor.analysis.clusters import cluster_entities
    from quantfactor.analysis.comparison import canonical_correlations, regress_factors
    from quantfactor.analysis.evaluation import evaluate
    from quantfactor.errors import DataWarning, FitError, InputError, RunError
    from quantfactor.flows import read, run
    from quantfactor.forecast.series.diffusion import DiffusionIndex
    from quantfactor.models.additive.estimator import AdditiveMean, AdditiveQuantile
    from quantfactor.models.baselines.pca import PCA
    from quantfactor.models.baselines.qfa import QFA
    from quantfactor.models.baselines.rts import RTS
    from quantfactor.models.cqfm.estimator import CQFM
    from quantfactor.models.fama_macbeth.estimator import FamaMacBeth
    from quantfactor.models.interactive.estimator import InteractiveMean, InteractiveQuantile
    from quantfactor.models.latent.preparation import Preparation
    from quantfactor.models.qr_pca.estimator import QRPCA, RegressedPCA
    from quantfactor.models.sieve.bases import Linear, Polynomial
    from quantfactor.models.sieve.splines import BSpline
    from quantfactor.panel.panel import Panel
    from quantfactor.solver import quantile_regression
    from quantfactor.sorts.estimator import PortfolioSort

__version__ = "0.4.0"

__all__ = [
    "CQFM",
    "PCA",
    "QFA",
    "QRPCA",
    "RTS",
    "AdditiveMean",
    "AdditiveQuantile",
    "BSpline",
    "DataWarning",
    "DiffusionIndex",
    "FamaMacBeth",
    "FitError",
    "InputError",
    "InteractiveMean",
    "InteractiveQuantile",
    "Linear",
    "Panel",
    "Polynomial",
    "PortfolioSort",
    "Preparation",
    "RegressedPCA",
    "RunError",
    "canonical_correlations",
    "cluster_entities",
    "evaluate",
    "quantile_regression",
    "read",
    "regress_factors",
    "run",
]

_HOMES = {
    "AdditiveMean": "models.additive.estimator",
    "AdditiveQuantile": "models.additive.estimator",
    "BSpline": "models.sieve.splines",
    "CQFM": "models.cqfm.estimator",
    "DataWarning": "errors",
    "DiffusionIndex": "forecast.series.diffusion",
    "FamaMacBeth": "models.fama_macbeth.estimator",
    "FitError": "errors",
    "InputError": "errors",
    "InteractiveMean": "models.interactive.estimator",
    "InteractiveQuantile": "models.interactive.estimator",
    "Linear": "models.sieve.bases",
    "PCA": "models.baselines.pca",
    "Panel": "panel.panel",
    "Polynomial": "models.sieve.bases",
    "PortfolioSort": "sorts.estimator",
    "Preparation": "models.latent.preparation",
    "QFA": "models.baselines.qfa",
    "QRPCA": "models.qr_pca.estimator",
    "RTS": "models.baselines.rts",
    "RegressedPCA": "models.qr_pca.estimator",
    "RunError": "errors",
    "canonical_correlations": "analysis.comparison",
    "cluster_entities": "analysis.clusters",
    "evaluate": "analysis.evaluation",
    "quantile_regression": "solver",
    "read": "flows",
    "regress_factors": "analysis.comparison",
    "run": "flows",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'quantfactor' has no attribute {name!r}")
    return getattr(import_module(f"quantfactor.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
