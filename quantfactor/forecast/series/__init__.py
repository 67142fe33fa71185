"""Forecasts of a series from its own past and from factors."""
