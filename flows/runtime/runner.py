"""Taking a project's scheduled runs from the server, one at a time and each in a process of its own."""

import asyncio
import re
import signal
import sys
from datetime import UTC, datetime
from hashlib import sha256
from typing import Any
from uuid import UUID

import httpx
from prefect import State, get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.runner import Runner
from prefect.states import Cancelled, Crashed
from prefect.types.entrypoint import EntrypointType

from quantfactor.errors import RunError

from ...schemas.project import Project
from ...warehouse.failures import describe
from ..update_flow import update_flow

_POLL_SECONDS = 3


def take_runs(project: Project, parameters: dict[str, Any], schedule: Any) -> None:
    """The limit is this runner's own. One that the server kept would stay taken after a crash."""
    runner = Runner(limit=1, query_seconds=_POLL_SECONDS)
    flow = update_flow.with_options(on_running=[_skip_overdue], on_completion=[_say], on_failure=[_say])
    name = (
        re.sub(r"[^\w-]", "_", project.file.resolve().parent.name)
        + "-"
        + sha256(bytes(project.warehouse)).hexdigest()[:6]
    )
    deployment: Any = runner.add_flow(
        flow, name, schedule=schedule, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
    )
    cut_off = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
    _end_runs(deployment, cut_off, Crashed(message="Its process was killed."))
    print(f"Serving {flow.name}/{name}. Stop it with Ctrl-C.", flush=True)
    signal.signal(signal.SIGINT, runner.handle_sigterm)
    try:
        asyncio.run(runner.start())
    except* (httpx.HTTPError, RuntimeError) as errors:
        raise RunError(f"The Prefect server stopped answering ({errors.exceptions[0]}). Serve again.") from errors


def _skip_overdue(flow: object, flow_run: FlowRun, state: State[Any]) -> None:
    """This run reads the newest files, so those that came due behind a long run or an outage have nothing to add."""
    if flow_run.deployment_id and flow_run.auto_scheduled:
        overdue = {
            "state": {"type": {"any_": ["SCHEDULED"]}},
            "tags": {"all_": ["auto-scheduled"]},
            "expected_start_time": {"before_": datetime.now(UTC)},
        }
        _end_runs(flow_run.deployment_id, overdue, Cancelled(message=f"The run {flow_run.name} did its work."))


def _end_runs(deployment: UUID, which: dict[str, Any], state: State[Any]) -> None:
    own = DeploymentFilter.model_validate({"id": {"any_": [deployment]}})
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(deployment_filter=own, flow_run_filter=FlowRunFilter.model_validate(which)):
            client.set_flow_run_state(run.id, state, force=True)


def _say(flow: object, flow_run: FlowRun, state: State[Any]) -> None:
    outcome, when = state.result(raise_on_failure=False), f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
    if isinstance(outcome, BaseException):
        print(f"{when}: {flow_run.name} failed.\n{describe(outcome)}", file=sys.stderr, flush=True)
    else:
        print(f"{when}: {flow_run.name} completed.\n{outcome}", flush=True)
