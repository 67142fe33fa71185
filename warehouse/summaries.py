"""The queries of the views that answer common questions. They read public tables only, in SQL that DuckDB 1.x runs."""

from ..schemas.summaries import POOLED_METRICS, WIDE_FACTORS


def _pick(column: str, *labels: str | int) -> str:
    """The value of the one row in a group that has one of these labels."""
    return f"max(CASE WHEN {column} IN ({', '.join(map(repr, labels))}) THEN value END)"


# A running sum or product of doubles is rounded in an order that depends on the threads and on the other rows. So logs
# are scaled by this and summed as whole numbers, which is exact.
_PER_LOG = "1e16::DOUBLE"
# Stands for minus the log of zero: so large that no later gains can offset it.
_RUIN = "1e30::DOUBLE"


def _log_growth(column: str) -> str:
    log = f"CASE WHEN {column} > -1 THEN ln(1 + {column}) * {_PER_LOG} WHEN {column} <= -1 THEN -{_RUIN} END"
    return f"sum(({log})::HUGEINT) OVER so_far"


def _exp(units: str) -> str:
    return f"CASE WHEN ({units})::DOUBLE / {_PER_LOG} < 700 THEN exp(({units})::DOUBLE / {_PER_LOG}) END"


_SO_FAR = "WINDOW so_far AS (PARTITION BY study, portfolio ORDER BY date ROWS UNBOUNDED PRECEDING)"

QUERIES = {
    "latest_windows": "SELECT study, max(window_end) FROM fits WHERE status = 'ok' GROUP BY study",
    "wide_factors": f"""
        SELECT study, window_end, quantile, date, count(*)::INTEGER,
            {", ".join(_pick("factor", number) for number in WIDE_FACTORS)}
        FROM factors GROUP BY study, window_end, quantile, date
    """,
    "latest_risk": f"""
        SELECT study, origin, date, horizon, entity, quantile, bound, shortfall, mean
        FROM (
            SELECT study, origin, date, horizon, entity, quantile,
                {_pick("measure", "quantile")} AS bound, {_pick("measure", "shortfall")} AS shortfall,
                max({_pick("measure", "mean")}) OVER (PARTITION BY study, date, entity) AS mean
            FROM latest_forecasts GROUP BY study, origin, date, horizon, entity, quantile
        )
        WHERE bound IS NOT NULL
    """,
    "portfolio_growth": f"""
        SELECT study, date, portfolio, value, {_exp("gross")}, {_exp("net")}, 1 - {_exp("gross - peak")}
        FROM (
            SELECT *, greatest(max(gross) OVER so_far, 0) AS peak
            FROM (
                SELECT study, date, portfolio, value,
                    coalesce({_log_growth("value")}, 0) AS gross, {_log_growth("net_value")} AS net
                FROM portfolio_returns {_SO_FAR}
            ) {_SO_FAR}
        )
    """,
    "pooled_scores": f"""
        SELECT study, measure, quantile, horizon, method, {_pick("metric", "n_forecasts")}::BIGINT,
            {_pick("metric", "pinball", "fz0", "rmse")}, {_pick("metric", "pinball_ratio", "rmse_ratio")},
            {", ".join(_pick("metric", name) for name in POOLED_METRICS)}
        FROM forecast_scores WHERE entity IS NULL GROUP BY study, measure, quantile, horizon, method
    """,
}
