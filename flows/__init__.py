"""The update flow: the order of work, and who executes it.

`run` loads on first use, so that `status` does not pay for the pipeline.
"""

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .entry import run

__all__ = ["run"]


def __getattr__(name: str) -> object:
    if name != "run":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    # polars gives freed memory back to the system at once, and the next chunk then spends a twentieth of a run on
    # getting it again. It reads this setting as it loads, and sets it itself if it has loaded already.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:5000,oversize_threshold:0")
    from .entry import run

    return run
