"""Prefect reads its telemetry and logging settings from the environment, some of them as it is imported."""

import os

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
# Prefect's server keeps each run's log. The terminal shows only the run's summary or its error.
QUIET_CONSOLE = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}


def turn_off() -> None:
    """Turn Prefect's telemetry off, leaving alone any variable that the user has set."""
    for name, value in NO_TELEMETRY.items():
        os.environ.setdefault(name, value)
