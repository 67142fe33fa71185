"""Holding BLAS to one thread."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401 - loads the BLAS that the kernels use, so that the limit on its threads reaches it
from threadpoolctl import threadpool_limits

_limit, _limit_lock, _n_holders = ExitStack(), threading.Lock(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, because its rounding depends on the number of threads.

    The limit applies to the whole process, so it is lifted only when the last caller leaves.
    """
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
