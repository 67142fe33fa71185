"""Quantile factor models, portfolio sorts and their forecasts.

Names load on first use, so that `import quantfactor` costs nothing and only `run` brings in Prefect and DuckDB.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quantfactor.errors import FitError, InputError
    from quantfactor.evaluation import evaluate
    from quantfactor.flows import run
    from quantfactor.models import QRPCA, BSpline, Linear, Polynomial, RegressedPCA
    from quantfactor.models.additive import AdditiveMean, AdditiveQuantile
    from quantfactor.panel import Panel
    from quantfactor.solver import quantile_regression
    from quantfactor.sorts import PortfolioSort

__version__ = "0.1.0"

__all__ = [
    "QRPCA",
    "AdditiveMean",
    "AdditiveQuantile",
    "BSpline",
    "FitError",
    "InputError",
    "Linear",
    "Panel",
    "Polynomial",
    "PortfolioSort",
    "RegressedPCA",
    "evaluate",
    "quantile_regression",
    "run",
]

_HOMES = {
    "AdditiveMean": "models.additive",
    "AdditiveQuantile": "models.additive",
    "BSpline": "models",
    "FitError": "errors",
    "InputError": "errors",
    "Linear": "models",
    "Panel": "panel",
    "Polynomial": "models",
    "PortfolioSort": "sorts",
    "QRPCA": "models",
    "RegressedPCA": "models",
    "evaluate": "evaluation",
    "quantile_regression": "solver",
    "run": "flows",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'quantfactor' has no attribute {name!r}")
    return getattr(import_module(f"quantfactor.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
