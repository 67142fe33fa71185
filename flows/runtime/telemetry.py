"""Prefect reads its telemetry and logging settings from the environment, some of them as it is imported."""

import os

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
# Prefect's server keeps each run's log. The terminal gets its summary or its fault, once.
QUIET_CONSOLE = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}


def turn_off() -> None:
    """A variable that the user has set is left alone."""
    for name, value in NO_TELEMETRY.items():
        os.environ.setdefault(name, value)
