"""Charts of functions of a characteristic, from rows like those of `curves`."""

import polars as pl

from quantfactor.charts.canvas import Chart, Scale
from quantfactor.charts.marks import lines


def loading_curves(rows: pl.DataFrame) -> Chart:
    """A row of panels for the intercept and for each factor, and a column for each characteristic."""
    function = pl.when(factor=0).then(pl.lit("\N{GREEK SMALL LETTER ALPHA}")).otherwise(pl.format("β{}", "factor"))
    ordered = rows.sort("factor", "characteristic", "quantile", "x")
    named = ordered.with_columns(panel=pl.format("{}: {}", function, "characteristic"))
    y = Scale("value", "\N{GREEK SMALL LETTER ALPHA} (decimal return), β (per unit of factor)")
    n_names = rows["characteristic"].n_unique()
    return lines(named, _along(rows), y, series="quantile", panel="panel", n_columns=n_names, reference=0, share_y=True)


def exposure_curves(rows: pl.DataFrame) -> Chart:
    """The additive model's curves, with a panel for each characteristic."""
    x, y = _along(rows), Scale("value", "Exposure (standard deviations)")
    ordered = rows.sort("factor", "quantile", "x")
    return lines(ordered, x, y, series="quantile", panel="characteristic", n_columns=4, reference=0, share_y=True)


def _along(rows: pl.DataFrame) -> Scale:
    """The horizontal axis: ranks, or the characteristic's own units."""
    is_ranked = (rows["x"].abs() <= 0.5).all()
    return Scale("x", "Rank (0: the median)" if is_ranked else "Value (own units)")
