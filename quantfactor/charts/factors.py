"""Charts of factors, their number and their loadings, from rows like those of the public tables."""

from collections.abc import Mapping

import polars as pl

from quantfactor.charts.canvas import Chart, Scale
from quantfactor.charts.marks import along_time, dots, lines
from quantfactor.charts.pens import GREY

_NORMAL_95 = 1.959964


def factor_paths(rows: pl.DataFrame, in_returns: bool, names: Mapping[int, str] | None = None) -> Chart:
    """Each factor over time. Columns: quantile, date, factor, value.

    `in_returns` is false for latent factors, whose mean square is 1. `names` gives titles by factor number.
    """
    y = Scale("value", "Factor (% a period)" if in_returns else "Factor (standard units)", percent=in_returns)
    # A line must break where its factor did not exist, and not run straight across the gap.
    every = rows.select("factor", "quantile").unique().join(rows.select("date").unique(), how="cross")
    whole = every.join(rows, on=every.columns, how="left", nulls_equal=True)
    named = _by_factor(whole.sort(every.columns), names)
    return lines(named, along_time(rows), y, series="quantile", panel="panel", reference=0)


def factor_counts(rows: pl.DataFrame) -> Chart:
    """The number of factors in each window. Columns: quantile, window_end, n_factors."""
    x, y = along_time(rows, "window_end", "Window end"), Scale("n_factors", "Factors (number)")
    named = rows.with_columns(panel=pl.format("Quantile {}", "quantile"))
    return lines(named, x, y, panel="panel", reference=0)


def factor_matches(rows: pl.DataFrame) -> Chart:
    """How well each window's loadings match the last. Columns: quantile, window_end, factor, cosine."""
    x, y = along_time(rows, "window_end", "Window end"), Scale("cosine", "Cosine (1: the same)")
    return lines(_by_factor(rows), x, y, series="quantile", panel="panel", reference=1)


def scree(rows: pl.DataFrame) -> Chart:
    """A scree plot, with a ring on the last component kept. Columns: quantile, component, share, n_factors."""
    y = Scale("share", "Eigenvalue (% of variance)", percent=True)
    chart = lines(rows, Scale("component", "Component (number)"), y, series="quantile", reference=0)
    last = rows.filter(pl.col("component") == pl.col("n_factors"))
    chart.axes[0].plot(*last["component", "share"].to_numpy().T, "o", markersize=12, fillstyle="none", color=GREY)
    return chart


def criteria(rows: pl.DataFrame) -> Chart:
    """Each rule's criterion against the number of factors. Columns: quantile, rule, n_factors, value."""
    x, y = Scale("n_factors", "Factors (number)"), Scale("value", "Criterion (no units)")
    return lines(rows, x, y, series="quantile", panel="rule", n_columns=3)


def traces(rows: pl.DataFrame) -> Chart:
    """Each chain's draws of each parameter. Columns: parameter, chain, draw, value."""
    x, y = Scale("draw", "Draw after the burn-in (number)"), Scale("value", "Value (the parameter's units)")
    named = rows.with_columns(series=pl.format("chain {}", "chain"))
    return lines(named, x, y, series="series", panel="parameter", n_columns=2)


def likeness_to_median(rows: pl.DataFrame, names: Mapping[int, str] | None = None) -> Chart:
    """Each factor's correlation with the same factor at the centre. Columns: quantile, factor, correlation."""
    x = Scale("correlation", "Absolute correlation with the centre's factor (0: unrelated; 1: the same)")
    chart = dots(_by_factor(rows.sort("factor", "quantile"), names), x, Scale("panel", "Factor"), series="quantile")
    chart.axes[0].set_xlim(0, 1.02)
    return chart


def loadings(rows: pl.DataFrame, what: str) -> Chart:
    """Loadings with 95% intervals. `what` says what a term is, as the title of its axis.

    Columns: quantile, term, factor, value, std_error, and optionally lower and upper.
    """
    x = Scale("value", "Loading (per unit of factor)")
    return dots(_by_factor(with_interval(rows)), x, Scale("term", what), series="quantile", panel="panel")


def with_interval(rows: pl.DataFrame, n_errors: float = _NORMAL_95) -> pl.DataFrame:
    """Fill in `lower` and `upper` where the rows lack them, at `n_errors` standard errors from the value."""
    margin = n_errors * pl.col("std_error")
    bounds = {"lower": pl.col("value") - margin, "upper": pl.col("value") + margin}
    return rows.with_columns(
        (pl.coalesce(name, bound) if name in rows.columns else bound).alias(name) for name, bound in bounds.items()
    )


def _by_factor(rows: pl.DataFrame, names: Mapping[int, str] | None = None) -> pl.DataFrame:
    """Add the column `panel`, with each factor's title."""
    titles = {number: (names or {}).get(number, f"Factor {number}") for number in rows["factor"].unique()}
    return rows.with_columns(panel=pl.Series([titles[number] for number in rows["factor"]], dtype=pl.String))
