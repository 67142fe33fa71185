"""Holding BLAS to one thread."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401 - loads the BLAS that the kernels use, so that the limit on its threads reaches it
from threadpoolctl import threadpool_limits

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
