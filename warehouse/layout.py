"""Creating the tables and views. The schema `qf_internal` is private to quantfactor; `main` is the public interface."""

from ..schemas.tables import RESULTS, TABLES, Table
from .connection import FORMAT_VERSION, Connection, literal

# Factors, loadings and curves are stored with the signs that their own window gives them. Views apply the signs that
# align one window with the next, so that refitting a window never rewrites the ones after it.
_BEHIND_VIEWS = ("factors", "loadings", "curves", "statistics")
STORAGE = {name: f"qf_internal.{name}" if name in _BEHIND_VIEWS else name for name in RESULTS}

_STORED = ("fits", "portfolio_returns", "forecasts", "forecast_log", "runs", "sources")
_INTERNAL = {
    "format": Table.private("The warehouse's format version.", version="INTEGER"),
    "datasets": Table.private(
        "What each dataset was built from. Its rows are in rows_<number>, with a column pair per name.",
        dataset="VARCHAR",
        number="INTEGER",
        key="VARCHAR",
        frequency="VARCHAR",
        kind="VARCHAR",
        names="VARCHAR",
        notes="VARCHAR",
    ),
    "periods": Table.private(
        "Each period of a dataset, with hashes of its inputs and of its columns.",
        dataset="VARCHAR",
        date="DATE",
        key="VARCHAR",
        digests="VARCHAR",
        counts="VARCHAR",
        volatility="DOUBLE",
    ),
    "studies": Table.private("What each study was last built from.", study="VARCHAR", key="VARCHAR"),
    "work": Table.private(
        "Each period, window and forecast that a study has computed, with the hash of its inputs.",
        study="VARCHAR",
        stage="VARCHAR",
        date="DATE",
        key="VARCHAR",
        skipped="BOOLEAN",
        message="VARCHAR",
        n_entities="INTEGER",
        arrays="BLOB",
    ),
    "set_aside": Table.private(
        "Exclusions by the piece of work that made them.",
        dataset="VARCHAR",
        study="VARCHAR",
        stage="VARCHAR",
        date="DATE",
        reason="VARCHAR",
        n_rows="BIGINT",
    ),
    "signs": Table.private(
        "The sign that aligns each factor with the previous window's.",
        study="VARCHAR",
        window_end="DATE",
        quantile="DOUBLE",
        factor="INTEGER",
        sign="INTEGER",
    ),
    **{name: RESULTS[name] for name in _BEHIND_VIEWS},
    "evaluations": RESULTS["statistics"],
}

_SIGNED = """
    SELECT own.* REPLACE (own.value * coalesce(signs.sign, 1) + 0 AS value{bounds})
    FROM qf_internal.{table} AS own LEFT JOIN qf_internal.signs AS signs
    ON own.study = signs.study AND own.window_end = signs.window_end AND own.factor = signs.factor
        AND coalesce(own.quantile, -1) = coalesce(signs.quantile, -1)
"""
_VIEWS = {
    "factors": _SIGNED.format(table="factors", bounds=""),
    "loadings": _SIGNED.format(table="loadings", bounds=""),
    "curves": _SIGNED.format(
        table="curves",
        bounds=", if(signs.sign < 0, -own.upper, own.lower) AS lower"
        ", if(signs.sign < 0, -own.lower, own.upper) AS upper",
    ),
    "statistics": "FROM qf_internal.statistics UNION ALL FROM qf_internal.evaluations",
    "latest_factors": """
        SELECT factors.* FROM factors
        JOIN (SELECT study, max(window_end) AS window_end FROM fits WHERE status = 'ok' GROUP BY study)
        USING (study, window_end)
    """,
    "realtime_factors": "SELECT * FROM factors WHERE date = window_end",
    "latest_forecasts": """
        SELECT forecasts.* FROM forecasts
        JOIN (SELECT study, max(origin) AS origin FROM forecasts GROUP BY study) USING (study, origin)
    """,
    "exclusions": """
        SELECT dataset, study, reason, sum(n_rows)::BIGINT AS n_rows FROM qf_internal.set_aside
        GROUP BY dataset, study, reason ORDER BY dataset, study NULLS FIRST, reason
    """,
}


def create(connection: Connection) -> None:
    """Lay out an empty warehouse."""
    connection.execute("BEGIN; CREATE SCHEMA qf_internal")
    for name, table in _INTERNAL.items():
        create_table(connection, f"qf_internal.{name}", table)
    for name in _STORED:
        create_table(connection, name, TABLES[name])
    for name, query in _VIEWS.items():
        create_view(connection, name, [query])
    for name in ("observations", "characteristics"):
        create_view(connection, name, [])
    connection.execute("INSERT INTO qf_internal.format VALUES (?)", [FORMAT_VERSION])
    connection.commit()


def create_table(connection: Connection, name: str, table: Table) -> None:
    columns = ", ".join(f'"{column.name}" {column.kind}' for column in table.columns)
    connection.execute(f"CREATE OR REPLACE TABLE {name} ({columns})")
    _comment(connection, "TABLE", name, table)


def create_view(connection: Connection, name: str, queries: list[str]) -> None:
    """A public view as the union of `queries`, of which there may be none."""
    table = TABLES[name]
    nothing = "SELECT " + ", ".join(f"NULL::{column.kind}" for column in table.columns) + " WHERE false"
    names = ", ".join(f'"{column}"' for column in table.names)
    connection.execute(f"CREATE OR REPLACE VIEW {name} ({names}) AS {' UNION ALL '.join(queries) or nothing}")
    _comment(connection, "VIEW", name, table)


def _comment(connection: Connection, kind: str, name: str, table: Table) -> None:
    statements = [f"COMMENT ON {kind} {name} IS {literal(table.comment)}"]
    statements += [f'COMMENT ON COLUMN {name}."{column.name}" IS {literal(column.comment)}' for column in table.columns]
    connection.execute("; ".join(statements))
