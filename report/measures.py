"""What each name in the table `statistics` means, in words, and how its estimate is written."""

from collections.abc import Callable
from dataclasses import dataclass

from .words import figure, p_value, percent, ratio, share, whole

TESTS, FIT, COMPARISON = "Tests", "The fit", "Against other factors and portfolios"


@dataclass(frozen=True)
class Measure:
    """`term` is a format for the row's term."""

    topic: str
    title: str
    show: Callable[[float], str] = figure
    term: str = "{}"


_AVERAGES = {"total": "pooled", "time_series": "by portfolio", "cross_section": "by period"}
_FITS = {"": "with a constant", "factor_": "factors alone", "predictive_": "predicted"}

OF_FACTORS = {
    "alpha": Measure(TESTS, "The intercept function is zero"),
    "loadings": Measure(TESTS, "A characteristic is in no loading"),
    "alpha_coefficient": Measure(TESTS, "An intercept coefficient is zero"),
    "share_significant": Measure(TESTS, "Periods in which the factor is significant", share),
    "median_p_value": Measure(TESTS, "The factor's median p-value", lambda value: p_value(value).text),
    "critical_value": Measure(TESTS, "Critical value of the 5% t test"),
    "cross_sectional_r2": Measure(FIT, "R² within periods", share),
    "pseudo_r2": Measure(FIT, "R² by entity", share),
    "factor_volatility": Measure(FIT, "A factor's volatility, a period", percent),
    "knots": Measure(FIT, "Interior knots", whole),
    "bic": Measure(FIT, "BIC", ratio, "knots: {}"),
    "iterations": Measure(FIT, "Iterations", whole),
    "relative_efficiency": Measure(FIT, "Efficiency against principal components"),
    "offset": Measure(FIT, "The errors' quantiles"),
    "skewness": Measure(FIT, "Skewness", term="factor {}"),
    "kurtosis": Measure(FIT, "Kurtosis", term="factor {}"),
    "r_hat": Measure(FIT, "R-hat of the chains", ratio),
    "effective_size": Measure(FIT, "Effective draws", whole),
    "r2_on_mean_factors": Measure(COMPARISON, "R² of a factor on the mean factors", share),
    "r2_on_observed_factors": Measure(COMPARISON, "R² of a factor on the observed ones", share),
    "factor_slope": Measure(COMPARISON, "Slope of a factor on an observed one"),
    "significant_slopes": Measure(COMPARISON, "Those slopes significant at 5%", share),
    "canonical_correlation": Measure(COMPARISON, "Canonical correlation", ratio),
    "significant_correlations": Measure(COMPARISON, "Correlations significant at 5%", whole),
    **{
        f"r2_{fit}{average}": Measure(COMPARISON, f"R² of portfolios: {how}, {over}", share, "factors to {}")
        for fit, how in _FITS.items()
        for average, over in _AVERAGES.items()
    },
    "clusters": Measure(COMPARISON, "Clusters of entities", whole),
    "adjusted_rand_index": Measure(COMPARISON, "Clusters against groups: adjusted Rand index", ratio),
    "cramers_v": Measure(COMPARISON, "Clusters against groups: Cramér's V", ratio),
    "cluster_members": Measure(COMPARISON, "Entities by cluster and group", whole),
}
OF_PORTFOLIOS = {
    "spread": Measure(TESTS, "Spread, a period", percent),
    "conventional_spread": Measure(TESTS, "Spread of conventional deciles", percent),
    "partial_spread": Measure(TESTS, "Spread, averaged over the other sorts", percent),
    "conditional_spread": Measure(TESTS, "Spread within a portfolio", percent),
    "diff_in_diff": Measure(TESTS, "Difference of the spreads", percent),
    "spread_adjusted": Measure(TESTS, "Spread, allowing for many tests", percent),
    "net_return": Measure(TESTS, "Spread after costs", percent),
    "alpha": Measure(TESTS, "Alpha of the spread", percent),
    "beta": Measure(TESTS, "Beta of the spread"),
    "grs": Measure(TESTS, "All alphas are zero (GRS): mean size", percent),
    "premium": Measure(TESTS, "Premium, a period, per unit"),
    "r_squared": Measure(TESTS, "Mean R²", share),
    "control": Measure(TESTS, "A control's slope"),
    "rank_correlation": Measure(TESTS, "Rank correlation with the return", ratio),
    "monotonicity": Measure(TESTS, "Monotonic returns: least step", percent),
}
