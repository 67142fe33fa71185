"""Quantile factor models, portfolio sorts and their forecasts.

Names load on first use, so that `import quantfactor` costs nothing and only `run` and `read` bring in DuckDB.
docs/python.md lists what is supported. Everything else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quantfactor.clusters import cluster_entities
    from quantfactor.comparison import canonical_correlations, regress_factors
    from quantfactor.errors import DataWarning, FitError, InputError, RunError
    from quantfactor.evaluation import evaluate
    from quantfactor.flows import read, run
    from quantfactor.macro.diffusion import DiffusionIndex
    from quantfactor.macro.preparation import Preparation
    from quantfactor.models import QRPCA, BSpline, Linear, Polynomial, RegressedPCA
    from quantfactor.models.additive import AdditiveMean, AdditiveQuantile
    from quantfactor.models.composite import CQFM, PCA, QFA, RTS
    from quantfactor.models.interactive import InteractiveMean, InteractiveQuantile
    from quantfactor.panel import Panel
    from quantfactor.solver import quantile_regression
    from quantfactor.sorts import FamaMacBeth, PortfolioSort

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
    "AdditiveMean": "models.additive",
    "AdditiveQuantile": "models.additive",
    "BSpline": "models",
    "CQFM": "models.composite",
    "DataWarning": "errors",
    "DiffusionIndex": "macro.diffusion",
    "FamaMacBeth": "sorts",
    "FitError": "errors",
    "InputError": "errors",
    "InteractiveMean": "models.interactive",
    "InteractiveQuantile": "models.interactive",
    "Linear": "models",
    "PCA": "models.composite",
    "Panel": "panel",
    "Polynomial": "models",
    "PortfolioSort": "sorts",
    "Preparation": "macro.preparation",
    "QFA": "models.composite",
    "QRPCA": "models",
    "RTS": "models.composite",
    "RegressedPCA": "models",
    "RunError": "errors",
    "canonical_correlations": "comparison",
    "cluster_entities": "clusters",
    "evaluate": "evaluation",
    "quantile_regression": "solver",
    "read": "flows",
    "regress_factors": "comparison",
    "run": "flows",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'quantfactor' has no attribute {name!r}")
    return getattr(import_module(f"quantfactor.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
