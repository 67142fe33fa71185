"""Charts of the analyses of factors and loadings."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.charts.canvas import Chart, Scale
from quantfactor.charts.factors import with_interval
from quantfactor.charts.marks import dots, lines


def factor_slopes(statistics: pl.DataFrame) -> Chart:
    """The slope of each factor on each observed series, from the rows named "factor_slope"."""
    rows = statistics.filter(name="factor_slope").with_columns(
        factor="Factor " + pl.col("term").str.extract("^([0-9]+)"),
        term=pl.col("term").str.replace("^[0-9]+:", ""),
        value="estimate",
    )
    x = Scale("value", "Slope (factor per unit of series)")
    return dots(with_interval(rows), x, Scale("term", "Observed series"), panel="factor")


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
