"""Opening DuckDB files, and putting names and frames into SQL safely."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from quantfactor.errors import InputError

if TYPE_CHECKING:
    import polars as pl

Connection = duckdb.DuckDBPyConnection

FORMAT_VERSION = 6
WAIT_FOR_WRITER_SECONDS = 15.0
_REOPEN = "Close that connection, or reopen it read-only: duckdb.connect(path, read_only=True)."
_CONFIG: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}
# A quarter of DuckDB's default. A run appends a chunk at a time, and each append rewrites a partly full group.
_ROW_GROUP = 32_768
# DuckDB would otherwise keep all that a run reads or writes in memory, up to most of the machine's.
_LEAST_MEGABYTES, _MEGABYTES_PER_THREAD = 2_000, 250


def _connect() -> Connection:
    connection = duckdb.connect(config=_CONFIG)
    # DuckDB would otherwise take an unknown table's name for that of a variable in the calling Python function.
    connection.execute("SET enable_progress_bar = false; SET python_enable_replacements = false")
    return connection


@contextmanager
def writing(path: Path, threads: int) -> Iterator[Connection]:
    """Open a draft for writing, in storage version 1.0, since DuckDB 1.x cannot open the default of 2.0."""
    with _connect() as connection:
        connection.execute(f"SET threads = {threads:d}; SET temp_directory = {literal(f'{path}.tmp')}")
        connection.execute(f"SET memory_limit = '{max(_LEAST_MEGABYTES, _MEGABYTES_PER_THREAD * threads):d}MB'")
        connection.execute(
            f"ATTACH {literal(str(path))} AS draft (STORAGE_VERSION 'v1.0.0', ROW_GROUP_SIZE {_ROW_GROUP})"
        )
        # Trying these on every column costs a fifth of an insert, and they seldom win.
        connection.execute("USE draft; SET disabled_compression_methods = 'alprd,rle,fsst'")
        # Text then reaches polars in the layout that it uses itself.
        connection.execute("SET arrow_output_version = '1.4'; SET produce_arrow_string_view = true")
        yield connection


@contextmanager
def reading(path: Path) -> Iterator[Connection]:
    """Open the published warehouse read-only. It is attached, because connecting may give an older cached state."""
    if not path.exists():
        raise InputError(f"There is no warehouse at {path} yet. Build it with `quantfactor run`.")
    with _connect() as connection:
        _attach(connection, path)
        connection.execute("USE warehouse")
        _check_format(connection, path)
        yield connection


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    """Commit all or nothing. A draft outlives a failed run, so results must be stored with their ledger entry."""
    connection.begin()
    try:
        yield
    except BaseException:
        with suppress(duckdb.Error):
            connection.rollback()
        raise
    connection.commit()


def literal(text: str) -> str:
    """Quote text as an SQL literal, for the statements that take no parameters: views, comments, ATTACH and COPY."""
    return "'" + text.replace("'", "''") + "'"


def frame(connection: Connection, query: str, parameters: object) -> "pl.DataFrame":
    import polars as pl

    return pl.DataFrame(connection.sql(query, params=parameters).to_arrow_table())


def insert(connection: Connection, table: str, rows: "pl.DataFrame") -> None:
    """Append `rows`, matching columns by name. `table` and the column names must never come from a user."""
    if not rows.is_empty():
        import pyarrow as pa

        # DuckDB's threads divide an insert among them by batch.
        connection.register("incoming", pa.Table.from_batches(pa.table(rows).to_batches(_ROW_GROUP)))
        connection.execute(f"INSERT INTO {table} BY NAME SELECT * FROM incoming")
        connection.unregister("incoming")


def format_version(connection: Connection) -> int:
    [(version,)] = connection.execute("SELECT max(version) FROM qf_internal.format").fetchall()
    return int(version)


def _attach(connection: Connection, path: Path) -> None:
    deadline = time.monotonic() + WAIT_FOR_WRITER_SECONDS
    while True:
        try:
            connection.execute(f"ATTACH {literal(str(path))} AS warehouse (READ_ONLY, TYPE duckdb)")
            return
        except duckdb.ResourceInUseException as error:
            raise InputError(f"{path} is open for writing in this process.\n{_REOPEN}") from error
        except duckdb.Error as error:
            said = str(error).splitlines()[0]
            if not re.search(r"set lock|used by another process", said):
                raise InputError(
                    f"{path} cannot be opened as a warehouse: {said}\n"
                    "Move it away, or set warehouse in the project file to another name."
                ) from error
            if time.monotonic() > deadline:
                holder = re.search(r"(?:held|open) in\s+(.*?\(PID \d+\))", str(error), re.DOTALL)
                process = holder[1] if holder else "another process"
                raise InputError(f"{path} is open for writing in {process}.\n{_REOPEN}") from error
            time.sleep(0.25)


def _check_format(connection: Connection, path: Path) -> None:
    try:
        version = format_version(connection)
    except (duckdb.CatalogException, duckdb.BinderException) as error:
        raise InputError(
            f"{path} is a DuckDB file that quantfactor did not make, and it was left as it is.\n"
            "Set warehouse in the project file to another name."
        ) from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this quantfactor reads up to {FORMAT_VERSION}. "
            "Upgrade quantfactor."
        )
