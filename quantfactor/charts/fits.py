"""The charts of a fit's `plot()`. Most cut the fit's frames to a readable size, and draw them as the report does."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.charts import curves, factors, sorts
from quantfactor.charts.canvas import Chart, Scale
from quantfactor.charts.marks import dots, lines
from quantfactor.errors import InputError

_MOST_TERMS, _MOST_CURVES = 20, 4


def coefficient_paths(statistics: pl.DataFrame) -> Chart:
    """Each coefficient of a quantile regression against the quantile, with any `lower` and `upper`."""
    if statistics["quantile"].has_nulls():
        raise InputError("Each row had its own quantile, so there is none to draw against. Use summary().")
    rows = statistics.filter(pl.col("term").is_not_null()).sort("quantile", maintain_order=True)
    x, y = Scale("quantile", "Quantile"), Scale("estimate", "Coefficient (response per unit)")
    return lines(rows, x, y, panel="term", n_columns=3, reference=0)


def additive_factors(rows: pl.DataFrame, names: Sequence[str], critical_value: float) -> Chart:
    """The common level and the factor of each of `names`, with `critical_value` standard errors on either side."""
    titles = dict(enumerate(("Common level", *names), 1))
    return factors.factor_paths(factors.with_interval(rows, critical_value), True, titles)


def loadings(rows: pl.DataFrame, of_entities: bool) -> Chart:
    """The loadings that are largest in size. Each factor shows its own entities, but all show the same basis terms."""
    sized = rows.filter(pl.col("factor") > 0, pl.col("value").is_not_null()).with_columns(
        size=pl.col("value").abs() if of_entities else pl.col("value").abs().max().over("term")
    )
    ordered = sized.sort("factor", -pl.col("size"), "term").group_by("factor", maintain_order=True).head(_MOST_TERMS)
    return factors.loadings(ordered, "Entity" if of_entities else "Basis term")


def loading_curves(rows: pl.DataFrame) -> Chart:
    """The curves of the characteristics whose curves reach furthest from zero."""
    known = rows.drop_nulls("value")
    sizes = known.group_by("characteristic").agg(pl.col("value").abs().max()).sort(-pl.col("value"), "characteristic")
    return curves.loading_curves(known.join(sizes.head(_MOST_CURVES), on="characteristic", how="semi"))


def scree(statistics: pl.DataFrame, n_factors: int) -> Chart:
    """Each leading eigenvalue's share of the variance."""
    own = statistics.filter(name="eigenvalue")
    component = pl.col("term").cast(pl.Int32)
    return factors.scree(own.select("quantile", component=component, share="statistic", n_factors=n_factors))


def criteria(values: Mapping[str, Mapping[int, float]]) -> Chart:
    """Each rule's criterion against the number of factors."""
    if not values:
        raise InputError("No rule chose the number of factors, so there are no criteria. Leave n_factors unset.")
    rows = [(None, rule, count, value) for rule, own in values.items() for count, value in own.items()]
    return factors.criteria(pl.DataFrame(rows, schema=["quantile", "rule", "n_factors", "value"], orient="row"))


def return_curves(curve: pl.DataFrame, statistics: pl.DataFrame, transform: object) -> Chart:
    """A sort's return curves, beside the mean returns of conventional deciles if it has any, or of its portfolios."""
    is_conventional = "conventional_return" in statistics["name"]
    means = statistics.filter(name="conventional_return" if is_conventional else "mean_return").select(
        "std_error",
        characteristic=pl.col("term").str.extract("(.*):").fill_null(curve["characteristic"][0]),
        kind=pl.lit("conventional deciles" if is_conventional else "portfolios"),
        x=pl.col("term").str.extract("([^:]*)$").cast(pl.Float64, strict=False),
        value="estimate",
    )
    rows = pl.concat([curve.with_columns(kind=pl.lit("curve")), means.drop_nulls("x")], how="diagonal")
    return sorts.return_curves(rows, transform)


def cumulative(returns: pl.DataFrame) -> pl.DataFrame:
    """Add `total`, the sum of each portfolio's returns so far."""
    return returns.drop_nulls("value").with_columns(total=pl.col("value").cum_sum().over("portfolio"))


def spreads(returns: pl.DataFrame) -> Chart:
    """The cumulative return of each spread."""
    return sorts.cumulative_spreads(cumulative(returns.filter(pl.col("portfolio").str.contains("(^|:)spread$"))))


def error_curve(statistics: pl.DataFrame, name: str) -> Chart:
    """The estimated error of each number of portfolios, for the sort on `name`."""
    errors = statistics.filter(pl.col("name").is_in(["mse", "bias_squared"]))
    if errors.is_empty():
        raise InputError('No rule chose the number of portfolios, so there is no error curve. Set it to "plug_in".')
    rows = errors.pivot("name", index="term", values="estimate").with_columns(
        characteristic=pl.lit(name),
        n_portfolios=pl.col("term").str.extract("([0-9]+)$").cast(pl.Int32),
        chosen=int(statistics.filter(name="n_portfolios")["estimate"][0]),
    )
    return sorts.error_curve(rows)


def factor_slopes(statistics: pl.DataFrame) -> Chart:
    """The slope of each factor on each observed series, from the rows named "factor_slope"."""
    rows = statistics.filter(name="factor_slope").with_columns(
        factor="Factor " + pl.col("term").str.extract("^([0-9]+)"),
        term=pl.col("term").str.replace("^[0-9]+:", ""),
        value="estimate",
    )
    x = Scale("value", "Slope (factor per unit of series)")
    return dots(factors.with_interval(rows), x, Scale("term", "Observed series"), panel="factor")


def r_squared(statistics: pl.DataFrame) -> Chart:
    """Every R² of an evaluation."""
    return dots(statistics, Scale("estimate", "R² (%)", percent=True), Scale("name", "Measure"), series="term")


def correlations(statistics: pl.DataFrame) -> Chart:
    """The canonical correlations, largest first."""
    rows = statistics.filter(name="canonical_correlation").with_row_index("pair", 1)
    return lines(rows, Scale("pair", "Pair (number)"), Scale("estimate", "Correlation (0 to 1)"), reference=0)


def cluster_members(groups: Sequence[str], table: NDArray[np.int64]) -> Chart:
    """Each cluster's entities by group. `table` has their numbers, clusters by groups."""
    wide = pl.DataFrame({"group": groups} | {f"cluster {number}": row for number, row in enumerate(table, 1)})
    rows = wide.unpivot(index="group", variable_name="cluster", value_name="count")
    return dots(rows, Scale("count", "Entities (number)"), Scale("group", "Group"), panel="cluster", n_columns=4)
