"""The update flow: the order of work, and who executes it.

`run` and `read` load on first use, so that `status` does not pay for the pipeline.
"""

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .entry import run
    from .reading import read

__all__ = ["read", "run"]

# The allocators of polars and DuckDB give freed memory back within a second, and getting it again for the next chunk
# costs a twentieth of a run. Each reads its variable as it loads, so a program that has imported it is unaffected.
_KEEP_MEMORY = {
    "_RJEM_MALLOC_CONF": "dirty_decay_ms:5000,oversize_threshold:0",
    "DUCKDB_JE_MALLOC_CONF": "dirty_decay_ms:5000,muzzy_decay_ms:5000",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    for variable, value in _KEEP_MEMORY.items():
        os.environ.setdefault(variable, value)
    if name == "read":
        from .reading import read

        return read
    from .entry import run

    return run
