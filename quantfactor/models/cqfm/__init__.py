"""Huang, "Composite Quantile Factor Model". See docs/cqfm.md."""
