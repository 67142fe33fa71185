"""`quantfactor serve`: a server, the flow registered on it with a schedule, and a runner that takes its runs."""

import sys
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from quantfactor.errors import InputError, suggest

from ..schemas.project import load_project
from .entry import check_files
from .job import Options
from .runtime import telemetry
from .runtime.connecting import environment, parameters, uses_set_server, using
from .runtime.progress import track
from .runtime.served import Served

_LONGEST_INTERVAL = 366 * 86_400


def serve(
    path: Path, options: Options, cron: str | None, interval: float | None, timezone: str | None, port: int
) -> None:
    """Run until SIGTERM or Ctrl-C."""
    project = load_project(path)
    check_files(project, options.select(project)[0])
    telemetry.turn_off()
    served = Served(project.state)
    with ExitStack() as stack:
        stack.enter_context(environment(telemetry.QUIET_CONSOLE))
        schedule = _schedule(cron, interval, timezone)
        stack.enter_context(served.claim())
        if not uses_set_server():
            server = stack.enter_context(served.start(port))
            with track("Starting the Prefect server", None, options.progress):
                server.wait()
            stack.enter_context(using(server.address, server.password))
            print(f"The UI is at {server.address.removesuffix('api')}, and its password is in {served.password_file}")
            sys.stdout.flush()
        from .runtime.runner import take_runs

        take_runs(project, parameters(project, options), schedule)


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
