"""The tables that a model's stages fill, as they are stored.

`forecasts` and `curves` are stored packed, several values to a row, because that is faster to write. Views unpack them.
"""

from dataclasses import replace

from .table import SqlColumn, SqlTable
from .tables import OF_PORTFOLIOS, TABLES

_RISK = ("quantile", "shortfall", "mean")
# The measures that each method may forecast.
FORECAST_MEASURES = {
    "model": (*_RISK, "level"),
    "autoregression": ("quantile", "mean", "level"),
    **dict.fromkeys(("historical", "ewma_normal", "filtered_historical", "garch"), _RISK),
}
AT_A_QUANTILE = ("quantile", "shortfall")
ALONG_A_CURVE = ("x", "value", "lower", "upper")

_FORECAST_KEY = ("study", "origin", "date", "entity", "quantile")
_FIT_KEY = ("study", "window_end", "quantile")
_FIT = [each for each in TABLES["fits"].columns if each.name in _FIT_KEY]


def _vectors(table: str, *labels: str) -> SqlTable:
    return SqlTable(
        f"The {table} of studies that rotate, as each window was fitted. NaN in a list is a missing number.",
        *_FIT,
        *(each for each in TABLES[table].columns if each.name in labels),
        SqlColumn("value", "DOUBLE[]", "The value for each factor.", True),
        SqlColumn("covariance", "DOUBLE[]", "The upper triangle of their covariance, by rows."),
        SqlColumn("has_interval", "BOOLEAN", "Whether the public table gives an interval.", True),
        key=(*_FIT_KEY, *labels),
    )


VECTORS = {
    "factor_vectors": _vectors("factors", "date"),
    "loading_vectors": _vectors("loadings", "term"),
    "curve_vectors": _vectors("curves", "characteristic", "x"),
}

RESULTS: dict[str, SqlTable] = {
    **{name: TABLES[name] for name in ("fits", "factors", "loadings", "slopes", "portfolio_returns", "statistics")},
    **OF_PORTFOLIOS,
    **VECTORS,
    "rotations": SqlTable(
        "The matrix that rotates each window onto the one before, with a row for each of its columns.",
        *_FIT,
        SqlColumn("factor", "INTEGER", "The rotated factor.", True),
        SqlColumn("weights", "DOUBLE[]", "Its weight on each fitted factor.", True),
        SqlColumn("variance_weights", "DOUBLE[]", "The weights that give its variance from a covariance.", True),
        key=(*_FIT_KEY, "factor"),
    ),
    "curves": SqlTable(
        "A row for each curve, with its points in lists. x ascends.",
        *(replace(each, kind="DOUBLE[]") if each.name in ALONG_A_CURVE else each for each in TABLES["curves"].columns),
        key=(*_FIT_KEY, "characteristic", "factor"),
    ),
    "forecasts": SqlTable(
        "Every method's forecasts, side by side. A mean or level is in just one of an entity's rows.",
        *(each for each in TABLES["forecasts"].columns if each.name in (*_FORECAST_KEY, "horizon")),
        *(
            SqlColumn(f"{method}_{measure}", "DOUBLE", "That method's forecast of that measure, if there is one.")
            for method, measures in FORECAST_MEASURES.items()
            for measure in measures
        ),
        SqlColumn("delay", "INTEGER", "For a series, the periods by which its last value was late at the origin."),
        key=_FORECAST_KEY,
    ),
}
