"""Creating the tables and views. The schema `qf_internal` is private to quantfactor; `main` is the public interface."""

from quantfactor.errors import InputError

from ..schemas.results import ALONG_A_CURVE, AT_A_QUANTILE, FORECAST_MEASURES, RESULTS, VECTORS
from ..schemas.table import SqlTable
from ..schemas.tables import SIGNED, TABLES
from .connection import FORMAT_VERSION, Connection, literal
from .outcomes import OUTCOMES
from .rotations import ROTATED
from .summaries import QUERIES

# Factors, loadings and curves are stored with the signs that their own window gives them. Views apply the signs that
# align one window with the next, so that refitting a window never rewrites the ones after it.
_BEHIND_VIEWS = ("factors", "loadings", "curves", "statistics", "forecasts", *VECTORS, "rotations")
STORAGE = {name: f"qf_internal.{name}" if name in _BEHIND_VIEWS else name for name in RESULTS}

_STORED = (
    *(name for name in RESULTS if name not in _BEHIND_VIEWS),
    "forecast_scores",
    "period_scores",
    "forecast_log",
    "runs",
    "sources",
    "source_log",
    "data_checks",
    "data_warnings",
    "account_matches",
)
_INTERNAL = {
    "format": SqlTable.private("The warehouse's format version.", version="INTEGER"),
    "datasets": SqlTable.private(
        "What each dataset was built from. Its rows are in rows_<number>, with a column pair per name.",
        dataset="VARCHAR",
        number="INTEGER",
        key="VARCHAR",
        frequency="VARCHAR",
        kind="VARCHAR",
        names="VARCHAR",
        notes="VARCHAR",
        codes="VARCHAR",
        flags="VARCHAR",
    ),
    "periods": SqlTable.private(
        "Each period of a dataset, with hashes of its inputs and of its columns.",
        dataset="VARCHAR",
        date="DATE",
        key="VARCHAR",
        digests="VARCHAR",
        counts="VARCHAR",
        volatility="DOUBLE",
    ),
    "studies": SqlTable.private(
        "What each study was last built from.", study="VARCHAR", key="VARCHAR", dataset="VARCHAR"
    ),
    "readings": SqlTable.private(
        "The datasets that each study read in its newest run.", study="VARCHAR", dataset="VARCHAR", run_id="INTEGER"
    ),
    "work": SqlTable.private(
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
    "set_aside": SqlTable.private(
        "Exclusions by the piece of work that made them.",
        dataset="VARCHAR",
        study="VARCHAR",
        stage="VARCHAR",
        date="DATE",
        reason="VARCHAR",
        n_rows="BIGINT",
    ),
    "findings": SqlTable.private(
        "What identifies each finding, also those that data_checks has no room for. Each check's worst is at 0.",
        dataset="VARCHAR",
        check="VARCHAR",
        position="BIGINT",
        key="VARCHAR",
        message="VARCHAR",
    ),
    "signs": SqlTable.private(
        "The sign that aligns each factor with the previous window's.",
        study="VARCHAR",
        window_end="DATE",
        quantile="DOUBLE",
        factor="INTEGER",
        sign="INTEGER",
    ),
    "tallies": SqlTable.private(
        "The running sums behind each entity's scores.",
        study="VARCHAR",
        entity="VARCHAR",
        sums="BLOB",
        horizon="INTEGER",
    ),
    **{name: RESULTS[name] for name in _BEHIND_VIEWS},
    "evaluations": RESULTS["statistics"],
    "rotation_statistics": RESULTS["statistics"],
}

# The tables whose rows are deleted when their study is pruned. `forecast_log` is history, so it is kept.
_OWNERS = {
    **{f"qf_internal.{name}": table for name, table in _INTERNAL.items()},
    **{name: TABLES[name] for name in _STORED if name != "forecast_log"},
}
OF_STUDIES = [name for name, table in _OWNERS.items() if "study" in table.names]

UNSIGNED = {
    "factors": "FROM qf_internal.factors",
    "loadings": "FROM qf_internal.loadings",
    "curves": "SELECT study, window_end, quantile, characteristic, factor, "
    + ", ".join(f'unnest("{name}") AS "{name}"' for name in ALONG_A_CURVE)
    + " FROM qf_internal.curves",
}


def _forecasts(method: str) -> str:
    return " UNION ALL ".join(
        f"SELECT study, origin, date, entity, '{measure}', {'quantile' if measure in AT_A_QUANTILE else 'NULL'}, "
        f"{method}_{measure}, horizon FROM qf_internal.forecasts WHERE {method}_{measure} IS NOT NULL"
        for measure in FORECAST_MEASURES[method]
    )


_WITH_SIGNS = """
    SELECT own.* REPLACE ({columns})
    FROM ({rows}) AS own LEFT JOIN qf_internal.signs AS signs
    ON own.study = signs.study AND own.window_end = signs.window_end AND {factor} = signs.factor
        AND coalesce(own.quantile, -1) = coalesce(signs.quantile, -1)
"""
_WITH_BOUNDS = """
    own.value * coalesce(signs.sign, 1) + 0 AS value,
    CASE WHEN signs.sign < 0 THEN -own.upper ELSE own.lower END AS lower,
    CASE WHEN signs.sign < 0 THEN -own.lower ELSE own.upper END AS upper
"""
# DuckDB 1.x must be able to run these. It cannot call if() from a view that a later version stored.
_VIEWS = {
    **{
        name: _WITH_SIGNS.format(columns=_WITH_BOUNDS, rows=rows, factor="own.factor") + f"UNION ALL {ROTATED[name]}"
        for name, rows in UNSIGNED.items()
    },
    "statistics": _WITH_SIGNS.format(
        columns=", ".join(f"own.{name} * coalesce(signs.sign, 1) + 0 AS {name}" for name in ("estimate", "statistic")),
        rows=" UNION ALL ".join(
            f"FROM qf_internal.{name}" for name in ("statistics", "evaluations", "rotation_statistics")
        ),
        factor=f"CASE WHEN own.name IN {SIGNED} THEN try_cast(split_part(own.term, ':', 1) AS INTEGER) END",
    ),
    "forecasts": _forecasts("model"),
    "benchmark_forecasts": " UNION ALL ".join(
        f"SELECT *, '{method}' FROM ({_forecasts(method)})" for method in FORECAST_MEASURES if method != "model"
    ),
    "forecast_outcomes": OUTCOMES,
    "latest_factors": """
        SELECT factors.* FROM factors
        JOIN (SELECT study, max(window_end) AS window_end FROM fits WHERE status = 'ok' GROUP BY study)
        USING (study, window_end)
    """,
    "realtime_factors": "SELECT * FROM factors WHERE date = window_end",
    "latest_forecasts": """
        SELECT forecasts.* FROM forecasts
        JOIN (SELECT study, max(origin) AS origin FROM qf_internal.forecasts GROUP BY study) USING (study, origin)
    """,
    "provenance": """
        SELECT study, dataset, path, hash, n_rows, run_id, version, settings
        FROM qf_internal.readings JOIN source_log USING (dataset, run_id) JOIN runs USING (run_id)
    """,
    "exclusions": """
        SELECT dataset, study, reason, sum(n_rows)::BIGINT AS n_rows FROM qf_internal.set_aside
        GROUP BY dataset, study, reason ORDER BY dataset, study NULLS FIRST, reason
    """,
    **QUERIES,
}


def create(connection: Connection) -> None:
    """Create the tables and views of an empty warehouse."""
    connection.execute("BEGIN; CREATE SCHEMA qf_internal")
    for name in ("observations", "characteristics"):
        create_view(connection, name, [])
    extend(connection)
    connection.execute("INSERT INTO qf_internal.format VALUES (?)", [FORMAT_VERSION])
    connection.commit()


def extend(connection: Connection) -> None:
    """Add the tables and columns that are missing, and renew the views. A table only ever gains columns at its end."""
    existing = _existing_columns(connection)
    tables = {f"qf_internal.{name}": table for name, table in _INTERNAL.items()}
    for name, table in (tables | {f"main.{name}": TABLES[name] for name in _STORED}).items():
        if name not in existing:
            create_table(connection, name, table)
            continue
        for column in table.columns[len(existing[name]) :]:
            connection.execute(f'ALTER TABLE {name} ADD COLUMN "{column.name}" {column.kind}')
        _comment(connection, "TABLE", name, table)
    for name, query in _VIEWS.items():
        create_view(connection, name, [query])


def check_names(connection: Connection) -> None:
    """Refuse to replace or extend what a user has made under a public name."""
    existing = _existing_columns(connection)
    for name, table in TABLES.items():
        columns = existing.get(f"main.{name}", [])
        if set(columns) != set(table.names[: len(columns)]):
            raise InputError(
                f"The warehouse has a table or view of your own named {name}, or you added columns "
                "to ours. This version of quantfactor needs that name. Rename yours, then run again."
            )


def _existing_columns(connection: Connection) -> dict[str, list[str]]:
    query = "SELECT schema_name || '.' || table_name, list(column_name) FROM duckdb_columns() "
    return dict(connection.execute(query + "WHERE database_name = current_database() GROUP BY ALL").fetchall())


def create_table(connection: Connection, name: str, table: SqlTable) -> None:
    columns = ", ".join(f'"{column.name}" {column.kind}' for column in table.columns)
    connection.execute(f"CREATE OR REPLACE TABLE {name} ({columns})")
    _comment(connection, "TABLE", name, table)


def create_view(connection: Connection, name: str, queries: list[str]) -> None:
    """A public view as the union of `queries`, of which there may be none."""
    table = TABLES[name]
    nothing = "SELECT " + ", ".join(f"NULL::{column.kind}" for column in table.columns) + " WHERE false"
    names = ", ".join(f'"{column}"' for column in table.names)
    connection.execute(
        f"CREATE OR REPLACE VIEW {name} AS FROM ({' UNION ALL '.join(queries) or nothing}) AS own ({names})"
    )
    _comment(connection, "VIEW", name, table)


def _comment(connection: Connection, kind: str, name: str, table: SqlTable) -> None:
    statements = [f"COMMENT ON {kind} {name} IS {literal(table.comment)}"]
    statements += [f'COMMENT ON COLUMN {name}."{column.name}" IS {literal(column.comment)}' for column in table.columns]
    connection.execute("; ".join(statements))
