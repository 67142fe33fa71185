"""The views that answer common questions from the other public tables: each column's type and meaning."""

from .table import Column, Table

SUMMARIES: dict[str, Table] = {
    "latest_fits": Table(
        "The fits of each study's newest window.",
        (
            Column("study", "VARCHAR", "The study's name in the project file.", True),
            Column("window_end", "DATE", "The window's last period.", True),
            Column("quantile", "DOUBLE", "The quantile fitted; NULL for mean models and sorts."),
            Column("status", "VARCHAR", "'ok', or 'skipped' if the window could not be fitted.", True),
        ),
    ),
}
