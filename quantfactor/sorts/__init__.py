"""Portfolio sorts."""

from quantfactor.sorts.portfolios import PortfolioSort

__all__ = ["PortfolioSort"]
