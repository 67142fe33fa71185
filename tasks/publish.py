"""The last step of a run: record it, and replace the warehouse with its private copy."""

from ..warehouse.history import Run, record_run
from ..warehouse.publishing import Draft


def publish(draft: Draft, run: Run) -> int:
    run_id = record_run(draft.connection, run)
    draft.publish()
    return run_id
