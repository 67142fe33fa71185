"""Exact linear quantile regression: the one solver under every quantile model. See docs/solver.md."""

from quantfactor.solver.regression import SolverError, compile_kernels, independent_columns, quantile_regression
from quantfactor.solver.result import QuantileRegressionResult

__all__ = ["QuantileRegressionResult", "SolverError", "compile_kernels", "independent_columns", "quantile_regression"]
