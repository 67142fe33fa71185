"""Forecasts from fitted models."""
