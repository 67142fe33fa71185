"""The titles of the comparisons that `evaluate` stores. Each model's `produces` has those of its own statistics."""

from quantfactor.study.contract import Measure

_AVERAGES = {"total": "pooled", "time_series": "by portfolio", "cross_section": "by period"}
_FITS = {"": "with a constant", "factor_": "factors alone", "predictive_": "predicted"}

COMPARISONS = {
    "r2_on_mean_factors": Measure("R² of a factor on the mean factors", unit="share"),
    "r2_on_observed_factors": Measure("R² of a factor on the observed ones", unit="share"),
    "factor_slope": Measure("Slope of a factor on an observed one"),
    "significant_slopes": Measure("Those slopes significant at 5%", unit="share"),
    "canonical_correlation": Measure("Canonical correlation", unit="ratio"),
    "significant_correlations": Measure("Correlations significant at 5%", unit="whole"),
    **{
        f"r2_{fit}{average}": Measure(f"R² of portfolios: {how}, {over}", unit="share", term="factors to {}")
        for fit, how in _FITS.items()
        for average, over in _AVERAGES.items()
    },
    "clusters": Measure("Clusters of entities", unit="whole"),
    "adjusted_rand_index": Measure("Clusters against groups: adjusted Rand index", unit="ratio"),
    "cramers_v": Measure("Clusters against groups: Cramér's V", unit="ratio"),
    "cluster_members": Measure("Entities by cluster and group", unit="whole"),
}
