"""Portfolio sorts, and Fama-MacBeth regressions."""

from quantfactor.sorts.fama_macbeth import FamaMacBeth
from quantfactor.sorts.portfolios import PortfolioSort

__all__ = ["FamaMacBeth", "PortfolioSort"]
