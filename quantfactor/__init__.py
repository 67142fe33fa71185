"""Quantile factor models, portfolio sorts and their forecasts."""

__version__ = "0.1.0"
