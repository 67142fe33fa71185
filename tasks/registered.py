"""The steps as Prefect tasks. A direct run never imports this module, nor Prefect."""

from collections.abc import Callable
from typing import Any

from prefect import Task
from prefect.cache_policies import NO_CACHE

from . import alphas, estimate, evaluate, ingest, prepare, publish, score

_NAMES: dict[Callable[..., Any], str] = {
    ingest.ingest: "ingest",
    prepare.validate: "validate",
    prepare.rank: "rank",
    prepare.derive: "derive",
    estimate.fit_periods: "fit-periods",
    estimate.fit_windows: "fit-windows",
    estimate.forecast: "forecast",
    score.score_forecasts: "score",
    evaluate.evaluate: "evaluate",
    alphas.alphas: "alphas",
    publish.publish: "publish",
}

# The warehouse's ledger decides what to run. Prefect's own cache would only spend time hashing large frames.
TASKS: dict[Callable[..., Any], Task[..., Any]] = {
    step: Task(step, name=name, cache_policy=NO_CACHE, persist_result=False) for step, name in _NAMES.items()
}
