"""Serving a flow on a schedule: check the schedule, provide a server, and take the runs that come due."""

import pkgutil
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from quantfactor.errors import InputError, suggest

from . import telemetry
from .progress import track
from .serve_state import claim_project, lasting_server
from .server_choice import environment, uses_set_server, using

_LONGEST_INTERVAL = 366 * 86_400


def serve_flow(
    flow: str,
    name: str,
    parameters: dict[str, Any],
    when: tuple[str | None, float | None, str | None],
    state: Path,
    port: int,
) -> None:
    """Deploy `flow` under `name`, and run it on schedule until SIGTERM or Ctrl-C.

    `flow` is an import path, because Prefect's logging must be set up before Prefect is imported. `when` holds the
    cron expression, the interval in seconds and the time zone. Unless `PREFECT_API_URL` names a server, one is started
    on `port`, with its records in the folder `state`.
    """
    telemetry.turn_off()
    with ExitStack() as stack:
        stack.enter_context(environment(telemetry.QUIET_CONSOLE))
        schedule = _schedule(*when)
        stack.enter_context(claim_project(state))
        if not uses_set_server():
            server, password_file = stack.enter_context(lasting_server(state, port))
            with track("Starting the Prefect server", None, show=True):
                server.wait()
            stack.enter_context(using(server.address, server.password))
            ui = server.address.removesuffix("api")
            print(f"The UI is at {ui}, and its password is in {password_file}", flush=True)
        from .scheduled_runs import take_runs

        take_runs(pkgutil.resolve_name(flow), name, parameters, schedule)


def _schedule(cron: str | None, interval: float | None, timezone: str | None) -> Any:
    if (cron is None) == (interval is None):
        raise InputError('Give one of --cron and --interval, such as --cron "0 6 * * *" for 06:00 each day.')
    zone = timezone or "UTC"
    try:
        ZoneInfo(zone)
    except (KeyError, ValueError, OSError) as error:
        advice = suggest(zone, sorted(available_timezones()), most=3)
        raise InputError(f'--timezone cannot be "{zone}". {advice}') from error
    if interval is not None and not 1 <= interval <= _LONGEST_INTERVAL:
        raise InputError(f"--interval is in seconds, from 1 to a year's, and cannot be {interval:g}.")
    from prefect.schedules import Cron, Interval

    if cron is None:
        return Interval(timedelta(seconds=interval or 0), timezone=zone)
    try:
        return Cron(cron, timezone=zone)
    except ValueError as error:
        raise InputError(
            f'--cron cannot be "{cron}". Give the minute, hour, day, month and weekday, in quotes: "0 6 * * 1-5".'
        ) from error
