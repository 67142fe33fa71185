"""The order of work in an update. `runtime/` holds what executes it.

`run` and `read` load on first use, so that `status` does not import the pipeline.
"""

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .entry import run
    from .reading import read

__all__ = ["read", "run"]

# By default polars and DuckDB return freed memory within a second, and reclaiming it for the next chunk costs 5% of a
# run. Each library reads its variable on import, so these have no effect in a program that has already imported it.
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
