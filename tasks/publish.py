"""The last step of a run: record it, and put its draft in the warehouse's place."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from ..warehouse.overview import record_run
from ..warehouse.publishing import Draft


def publish(
    draft: Draft,
    started_at: datetime,
    settings: str,
    fitted: Mapping[str, int],
    studies: Sequence[str],
    flow_run_id: str | None,
) -> int:
    run_id = record_run(draft.connection, started_at, settings, fitted, studies, flow_run_id)
    draft.publish()
    return run_id
