"""Bringing a draft of an older format up to date. The published file changes only if the run succeeds."""

from . import layout
from .connection import FORMAT_VERSION, Connection, transaction
from .panels import create_views

# What each version's stored rows need, once the tables have all their columns.
_STEPS: dict[int, tuple[str, ...]] = {
    2: ("UPDATE forecasts SET horizon = 1", "UPDATE forecast_log SET horizon = 1"),
}


def migrate(connection: Connection) -> None:
    [(version,)] = connection.execute("SELECT max(version) FROM qf_internal.format").fetchall()
    if version < FORMAT_VERSION:
        with transaction(connection):
            layout.extend(connection)
            create_views(connection)
            for later in range(version + 1, FORMAT_VERSION + 1):
                for statement in _STEPS[later]:
                    connection.execute(statement)
            connection.execute("UPDATE qf_internal.format SET version = ?", [FORMAT_VERSION])
