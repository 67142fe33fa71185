"""The steps by name, which of them may leave the driver, and a call of one."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Generic, TypeVar

import scipy.linalg  # noqa: F401 - loads the BLAS that the kernels use, so that the limit on its threads reaches it
from threadpoolctl import threadpool_limits

from . import alphas, estimate, evaluate, ingest, prepare, publish, refresh, reporting, score, settling

Outcome = TypeVar("Outcome")
Step = Callable[..., Any]

# These read only their arguments, and write nothing.
PORTABLE: dict[Step, str] = {
    estimate.fit_periods: "fit-periods",
    estimate.fit_windows: "fit-windows",
    estimate.forecast: "forecast",
    evaluate.evaluate: "evaluate",
    alphas.alphas: "alphas",
}
# These wait on something outside the run, so a later try may succeed.
RETRIED: dict[Step, str] = {refresh.refresh: "fetch", settling.settle: "settle"}
NAMES: dict[Step, str] = {
    **RETRIED,
    ingest.ingest: "ingest",
    prepare.validate: "validate",
    prepare.rank: "rank",
    prepare.derive: "derive",
    **PORTABLE,
    score.score_series: "score",
    score.score_origins: "score-origins",
    score.score_entities: "score-entities",
    score.score_pool: "score-pool",
    publish.publish: "publish",
    reporting.report: "report",
}


class Call(Generic[Outcome]):
    """A plain class, because Prefect and Dask walk through every list, tuple and dataclass in search of futures."""

    def __init__(self, step: Callable[..., Outcome], label: str, *arguments: Any) -> None:
        self.step, self.name, self.arguments = step, f"{NAMES[step]} {label}", arguments


def perform(call: Call[Outcome]) -> Outcome:
    with one_blas_thread():
        return call.step(*call.arguments)


_limit, _limit_lock, _n_holders = ExitStack(), threading.Lock(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS rounds differently with more. The limit is the whole process's, so only the last to leave lifts it."""
    global _n_holders
    with _limit_lock:
        if not _n_holders:
            _limit.enter_context(threadpool_limits(1))
        _n_holders += 1
    try:
        yield
    finally:
        with _limit_lock:
            _n_holders -= 1
            if not _n_holders:
                _limit.close()
