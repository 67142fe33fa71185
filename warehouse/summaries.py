"""The queries of the views that answer common questions. They read public tables only, in SQL that DuckDB 1.x runs."""

QUERIES = {
    "latest_fits": """
        SELECT study, window_end, quantile, status FROM fits
        QUALIFY window_end = max(window_end) OVER (PARTITION BY study)
    """,
}
