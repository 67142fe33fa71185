"""Exact linear quantile regression: the one solver under every quantile model. See docs/solver.md."""

from quantfactor.solver.regression import SolverError, compile_kernels, independent_columns, quantile_regression
from quantfactor.solver.result import QuantileRegressionResult
from quantfactor.solver.reweighting import compile_reweighting, reweighted_regressions

__all__ = [
    "QuantileRegressionResult",
    "SolverError",
    "compile_kernels",
    "compile_reweighting",
    "independent_columns",
    "quantile_regression",
    "reweighted_regressions",
]
