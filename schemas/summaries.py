"""The views that answer common questions from the other public tables: each column's type and meaning."""

from .table import SqlColumn, SqlTable

# A stored view has fixed columns.
WIDE_FACTORS = range(1, 11)
# The metrics of forecast_scores that pooled_scores shows under their own names.
POOLED_METRICS = {
    "hit_rate": "The share of outcomes below the quantile; NULL for other measures.",
    "coverage_p_value": "Of the test that the hit rate equals the quantile; for return forecasts only.",
    "fz0_difference": "On a benchmark's shortfall row, the model's loss less its own: negative if the model wins.",
    "dm_statistic": "On a benchmark's row, Diebold and Mariano's statistic: negative if the model wins.",
    "dm_p_value": "That test's two-sided p-value.",
}

_STUDY = SqlColumn("study", "VARCHAR", "The study's name in the project file.", True)
_HORIZON = SqlColumn("horizon", "INTEGER", "The periods from the origin to the date forecast.", True)

SUMMARIES: dict[str, SqlTable] = {
    "latest_windows": SqlTable(
        "Each study's newest fitted window. Join it USING (study, window_end) to keep a table's newest rows.",
        _STUDY,
        SqlColumn("window_end", "DATE", "The last period of the newest window that was fitted.", True),
    ),
    "wide_factors": SqlTable(
        f"Each window's first {len(WIDE_FACTORS)} factors side by side: one row per fit and period.",
        _STUDY,
        SqlColumn("window_end", "DATE", "The window's last period. The row uses nothing dated later.", True),
        SqlColumn("quantile", "DOUBLE", "The quantile fitted; NULL for mean models."),
        SqlColumn("date", "DATE", "The period whose returns the factors explain.", True),
        SqlColumn("n_factors", "INTEGER", "How many factors the period has, counting any that have no column.", True),
        *(SqlColumn(f"factor_{k}", "DOUBLE", f"Factor {k}; NULL if the fit has none.") for k in WIDE_FACTORS),
    ),
    "latest_risk": SqlTable(
        "Each entity's newest quantile forecasts, with the expected shortfall and the mean beside them.",
        _STUDY,
        SqlColumn("origin", "DATE", "The last period whose data the forecasts use: the study's newest.", True),
        SqlColumn("date", "DATE", "The period forecast.", True),
        _HORIZON,
        SqlColumn("entity", "VARCHAR", "The stock or series, as text.", True),
        SqlColumn("quantile", "DOUBLE", "The probability of an outcome below value.", True),
        SqlColumn("value", "DOUBLE", "The forecast quantile. A loss is negative: value at risk is minus this.", True),
        SqlColumn("shortfall", "DOUBLE", "The mean below value, or above it past the median; NULL if not forecast."),
        SqlColumn("mean", "DOUBLE", "The forecast mean, which is the same for each of the entity's quantiles."),
    ),
    "portfolio_growth": SqlTable(
        "What 1 grows to in each portfolio from its first period. A NULL return leaves it as it was.",
        _STUDY,
        SqlColumn("date", "DATE", "The period of the return.", True),
        SqlColumn("portfolio", "VARCHAR", "As in portfolio_returns.", True),
        SqlColumn("value", "DOUBLE", "The period's decimal return."),
        SqlColumn("growth", "DOUBLE", "Compounded to the period's end; 0 from a loss of 100%, and NULL past 1e304."),
        SqlColumn("net_growth", "DOUBLE", "The same, of net_value; NULL until the first net return."),
        SqlColumn("drawdown", "DOUBLE", "The share by which growth is below its peak so far, from 0 to 1.", True),
    ),
    "pooled_scores": SqlTable(
        "The pooled rows of forecast_scores with the metrics side by side: one row per method and kind of forecast.",
        _STUDY,
        SqlColumn("measure", "VARCHAR", "'quantile', 'shortfall', 'mean' or 'level'.", True),
        SqlColumn("quantile", "DOUBLE", "The probability of a quantile or shortfall; otherwise NULL."),
        _HORIZON,
        SqlColumn("method", "VARCHAR", "'model', or the name of a benchmark.", True),
        SqlColumn("n_forecasts", "BIGINT", "The forecasts scored."),
        SqlColumn("loss", "DOUBLE", "Pinball loss for a quantile, FZ0 for a shortfall, and otherwise the RMSE."),
        SqlColumn("loss_ratio", "DOUBLE", "A benchmark's pinball_ratio or rmse_ratio: under 1 if the model wins."),
        *(SqlColumn(name, "DOUBLE", comment) for name, comment in POOLED_METRICS.items()),
    ),
}
