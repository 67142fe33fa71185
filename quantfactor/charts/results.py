"""The frames of a result object, cut to a size that can be read and handed to the report's charts."""

from collections.abc import Mapping

import polars as pl

from quantfactor.charts import curves, factors, sorts
from quantfactor.charts.canvas import Chart
from quantfactor.errors import InputError

_MOST_TERMS, _MOST_CURVES = 20, 4


def loadings(rows: pl.DataFrame, of_entities: bool) -> Chart:
    """The largest in size: each factor's own entities, or the same basis terms for all."""
    sized = rows.filter(pl.col("factor") > 0, pl.col("value").is_not_null()).with_columns(
        size=pl.col("value").abs() if of_entities else pl.col("value").abs().max().over("term")
    )
    ordered = sized.sort("factor", -pl.col("size"), "term").group_by("factor", maintain_order=True).head(_MOST_TERMS)
    return factors.loadings(ordered, "Entity" if of_entities else "Basis term")


def loading_curves(rows: pl.DataFrame) -> Chart:
    """Of the characteristics that add the most."""
    known = rows.drop_nulls("value")
    sizes = known.group_by("characteristic").agg(pl.col("value").abs().max()).sort(-pl.col("value"), "characteristic")
    return curves.loading_curves(known.join(sizes.head(_MOST_CURVES), on="characteristic", how="semi"))


def scree(statistics: pl.DataFrame, n_factors: int) -> Chart:
    own = statistics.filter(name="eigenvalue")
    component = pl.col("term").cast(pl.Int32)
    return factors.scree(own.select("quantile", component=component, share="statistic", n_factors=n_factors))


def criteria(values: Mapping[str, Mapping[int, float]]) -> Chart:
    if not values:
        raise InputError("No rule chose the number of factors, so there are no criteria. Leave n_factors unset.")
    rows = [(None, rule, count, value) for rule, own in values.items() for count, value in own.items()]
    return factors.criteria(pl.DataFrame(rows, schema=["quantile", "rule", "n_factors", "value"], orient="row"))


def return_curves(curve: pl.DataFrame, statistics: pl.DataFrame, transform: object) -> Chart:
    """Beside conventional deciles where the sort has them, and otherwise beside its own portfolios."""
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
    return returns.drop_nulls("value").with_columns(total=pl.col("value").cum_sum().over("portfolio"))


def spreads(returns: pl.DataFrame) -> Chart:
    return sorts.cumulative_spreads(cumulative(returns.filter(pl.col("portfolio").str.contains("(^|:)spread$"))))


def error_curve(statistics: pl.DataFrame, name: str) -> Chart:
    errors = statistics.filter(pl.col("name").is_in(["mse", "bias_squared"]))
    if errors.is_empty():
        raise InputError('No rule chose the number of portfolios, so there is no error curve. Set it to "inference".')
    rows = errors.pivot("name", index="term", values="estimate").with_columns(
        characteristic=pl.lit(name),
        n_portfolios=pl.col("term").str.extract("([0-9]+)$").cast(pl.Int32),
        chosen=int(statistics.filter(name="n_portfolios")["estimate"][0]),
    )
    return sorts.error_curve(rows)
