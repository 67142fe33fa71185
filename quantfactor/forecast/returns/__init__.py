"""Forecasts of the distribution of each entity's next return."""
