"""Fama and MacBeth, "Risk, Return, and Equilibrium: Empirical Tests". See docs/sorts.md."""
