"""Functions of one characteristic on a grid, as rows of the table `curves`."""

import numpy as np
import polars as pl

from quantfactor.columns import Floats

# Every window uses the same ranks, so that its curves can be compared with the next one's.
RANK_GRID = np.arange(-10, 11) / 20
BAND = 0.95


def curve_rows(
    quantile: float | None,
    characteristic: str,
    factors: list[int],
    x: Floats,
    values: Floats,
    bounds: tuple[Floats, Floats] | None = None,
) -> pl.DataFrame:
    """`values`, and the lower and upper `bounds` if there are any, are points of `x` by `factors`."""
    lower, upper = bounds or (np.full(values.shape, np.nan),) * 2
    columns = {
        "quantile": np.full(values.size, np.nan if quantile is None else quantile),
        "characteristic": pl.Series([characteristic]).new_from_index(0, values.size),
        "factor": np.repeat(factors, len(x)),
        "x": np.tile(x, len(factors)),
        **{name: each.T.ravel() for name, each in (("value", values), ("lower", lower), ("upper", upper))},
    }
    return pl.DataFrame(columns, nan_to_null=True)
