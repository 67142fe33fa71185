"""Ando and Bai's panel quantile model with interactive effects, and its mean version. See docs/interactive.md."""
