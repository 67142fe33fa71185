"""Charts of regressions and comparisons that are no study's own."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.charts.canvas import Chart, Scale
from quantfactor.charts.factors import with_interval
from quantfactor.charts.marks import dots, lines


def coefficient_paths(names: Sequence[str], quantiles: Floats, coefficients: Floats) -> Chart:
    """`coefficients` is quantiles by `names`."""
    order = np.argsort(quantiles)
    columns = {"term": np.repeat(names, len(order)), "level": np.tile(quantiles[order], len(names))}
    rows = pl.DataFrame(columns | {"value": coefficients[order].T.ravel()}, nan_to_null=True)
    x, y = Scale("level", "Quantile"), Scale("value", "Coefficient (response per unit)")
    return lines(rows, x, y, panel="term", n_columns=3, reference=0)


def factor_slopes(rows: pl.DataFrame) -> Chart:
    """From factor (its name), term, value and std_error."""
    x = Scale("value", "Slope (factor per unit of series)")
    return dots(with_interval(rows), x, Scale("term", "Observed series"), panel="factor")


def r_squared(rows: pl.DataFrame) -> Chart:
    """From name, term and estimate."""
    return dots(rows, Scale("estimate", "R² (%)", percent=True), Scale("name", "Measure"), series="term")


def correlations(rows: pl.DataFrame) -> Chart:
    """From pair and correlation."""
    return lines(rows, Scale("pair", "Pair (number)"), Scale("correlation", "Correlation (0 to 1)"), reference=0)


def cluster_members(rows: pl.DataFrame) -> Chart:
    """From cluster (its name), group and count."""
    return dots(rows, Scale("count", "Entities (number)"), Scale("group", "Group"), panel="cluster", n_columns=4)
