"""Simulated data whose truth is known."""

from quantfactor.simulate.market import simulate_market

__all__ = ["simulate_market"]
