"""Losses and tests of forecasts against their outcomes."""
