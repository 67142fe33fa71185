"""The update flow: the order of work, and who executes it.

`run` loads on first use, so that `status` does not pay for the pipeline.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .entry import run

__all__ = ["run"]


def __getattr__(name: str) -> object:
    if name != "run":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .entry import run

    return run
