"""Taking a deployment's scheduled runs from the server, one at a time and each in a process of its own."""

import asyncio
import signal
import sys
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

import httpx
from prefect import Flow, State, get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.runner import Runner
from prefect.states import Cancelled, Crashed
from prefect.types.entrypoint import EntrypointType

from quantfactor.errors import RunError

from ...warehouse.failures import describe

_POLL_SECONDS = 3


def take_runs(flow: Flow[..., Any], name: str, parameters: dict[str, Any], schedule: Any) -> None:
    """Register the deployment, and run whatever comes due until stopped."""
    # The limit of one run is kept here and not on the server, where a crashed run would go on counting against it.
    runner = Runner(limit=1, query_seconds=_POLL_SECONDS)
    flow = flow.with_options(on_running=[_skip_overdue], on_completion=[_say], on_failure=[_say])
    deployment: Any = runner.add_flow(
        flow, name, schedule=schedule, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
    )
    interrupted = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
    _end_runs(deployment, interrupted, Crashed(message="Its process was killed."))
    print(f"Serving {flow.name}/{name}. Stop it with Ctrl-C.", flush=True)
    signal.signal(signal.SIGINT, runner.handle_sigterm)
    try:
        asyncio.run(runner.start())
    except* (httpx.HTTPError, RuntimeError) as errors:
        raise RunError(f"The Prefect server stopped answering ({errors.exceptions[0]}). Serve again.") from errors


def _skip_overdue(flow: object, flow_run: FlowRun, state: State[Any]) -> None:
    """Cancel the runs that came due during a long run or an outage: the run now starting reads the newest files."""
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
