"""Migrate a draft from an older format. The published file changes only if the run succeeds.

Each step spells out the tables of its own format, because the descriptions in `schemas` follow the newest one.
"""

from collections.abc import Callable

from . import layout
from .connection import FORMAT_VERSION, Connection, format_version, transaction
from .panels import create_views

_RISK = ("quantile", "shortfall", "mean")
# The measures that each method forecast in formats 2 and 3.
_MEASURES = {
    "model": (*_RISK, "level"),
    "autoregression": ("quantile", "mean", "level"),
    "historical": _RISK,
    "ewma_normal": _RISK,
    "filtered_historical": _RISK,
}


def migrate(connection: Connection) -> None:
    version = format_version(connection)
    if version < FORMAT_VERSION:
        with transaction(connection):
            layout.check_names(connection)
            for later in range(version + 1, FORMAT_VERSION + 1):
                _STEPS[later](connection)
            layout.extend(connection)
            create_views(connection)
            connection.execute("UPDATE qf_internal.format SET version = ?", [FORMAT_VERSION])


def _add_horizons(connection: Connection) -> None:
    """Format 1 forecast one period ahead, and had no benchmarks."""
    for table in ("forecasts", "forecast_log"):
        connection.execute(f"ALTER TABLE {table} ADD COLUMN horizon INTEGER; UPDATE {table} SET horizon = 1")
    empty = ", ".join(f"NULL::DOUBLE AS {method}" for method in _MEASURES if method != "model")
    connection.execute(
        f"CREATE TABLE qf_internal.benchmarks AS SELECT * EXCLUDE (value), {empty} FROM forecasts LIMIT 0"
    )


def _pack_results(connection: Connection) -> None:
    """Format 2 stored a row for each forecast and each point of a curve, and no entity's volatility.

    Rows move one origin or window at a time, since a grouping holds all its rows in memory.
    """
    execute = connection.execute
    _add_to_rows(connection, "volatility", "DOUBLE")
    execute("ALTER TABLE qf_internal.curves RENAME TO points")
    values = ", ".join(
        f"max({method}) FILTER (measure = '{measure}') AS {method}_{measure}"
        for method, measures in _MEASURES.items()
        for measure in measures
    )
    both = "SELECT * EXCLUDE (value), value AS model FROM forecasts UNION ALL BY NAME FROM qf_internal.benchmarks"
    lists = ", ".join(f'list("{name}" ORDER BY x) AS "{name}"' for name in ("x", "value", "lower", "upper"))
    for name, rows, day, columns in (
        ("forecasts", f"({both})", "origin", f"study, origin, date, entity, quantile, horizon, {values}"),
        ("curves", "qf_internal.points", "window_end", f"study, window_end, quantile, characteristic, factor, {lists}"),
    ):
        execute(f"CREATE TABLE qf_internal.{name} AS SELECT {columns} FROM {rows} WHERE false GROUP BY ALL")
        own = f"SELECT {columns} FROM {rows} WHERE study = ? AND {day} = ? GROUP BY ALL"
        for piece in execute(f"SELECT DISTINCT study, {day} FROM {rows} ORDER BY ALL").fetchall():
            execute(f"INSERT INTO qf_internal.{name} BY NAME {own}", piece)
    execute("DROP TABLE forecasts; DROP TABLE qf_internal.benchmarks; DROP TABLE qf_internal.points")


def _mark_closures(connection: Connection) -> None:
    """Format 3 had no row for a day on which an entity's market was closed."""
    _add_to_rows(connection, "closed", "BOOLEAN DEFAULT false")


def _add_trading_and_horizons(connection: Connection) -> None:
    """Format 4 had no formulas, and so none of the columns that only they read. It scored returns one period ahead."""
    for table in ("period_scores", "qf_internal.tallies"):
        connection.execute(f"ALTER TABLE IF EXISTS {table} ADD COLUMN horizon INTEGER DEFAULT 1")
        connection.execute(f"ALTER TABLE IF EXISTS {table} ALTER COLUMN horizon DROP DEFAULT")
    for column in ("volume", "shares", "company_weight"):
        _add_to_rows(connection, column, "DOUBLE")


def _add_to_rows(connection: Connection, column: str, kind: str) -> None:
    for (number,) in connection.execute("SELECT number FROM qf_internal.datasets").fetchall():
        table = f"qf_internal.rows_{number}"
        connection.execute(f"ALTER TABLE {table} ADD COLUMN {column} {kind}")
        connection.execute(f"COMMENT ON COLUMN {table}.{column} IS 'Private to quantfactor.'")


# The step to each version from the one before. `layout.extend` then adds any tables and columns still missing.
_STEPS: dict[int, Callable[[Connection], None]] = {
    2: _add_horizons,
    3: _pack_results,
    4: _mark_closures,
    5: _add_trading_and_horizons,
    6: lambda connection: None,  # Format 5 lacked only the tables of rotations.
}
