"""Recognise a full disk, whichever library reports it."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from quantfactor.errors import InputError, RunError

# DuckDB, Arrow and polars each wrap the system's message in an exception of their own.
_NO_ROOM = [os.strerror(code) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)]


def is_full(error: BaseException) -> bool:
    return not isinstance(error, InputError) and any(words in str(error) for words in _NO_ROOM)


@contextmanager
def naming_a_full_disk(warehouse: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_full(error):
            raise
        raise RunError(
            f"There is no room left to write in {warehouse.parent}, and the warehouse is as it was.\n"
            "A run needs room for a second copy of it. Free some, then run again."
        ) from error
