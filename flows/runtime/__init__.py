"""How work is executed: on threads or Dask workers, with or without a Prefect server, once or on a schedule.

The rest of `flows/` uses only the names below, and this package knows nothing of the order of work. Each name loads
on first use, so that `status` imports no model and `run --direct` no Prefect.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .cluster import check_dask as check_dask
    from .executor import Executor as Executor, Pending as Pending, Work as Work, usable_cores as usable_cores
    from .progress import track as track
    from .scheduling import serve_flow as serve_flow
    from .serve_state import is_served as is_served
    from .server_choice import prefect_server as prefect_server
    from .starting import compile_kernels as compile_kernels, open_executor as open_executor

_MODULES = {
    "cluster": ["check_dask"],
    "executor": ["Executor", "Pending", "Work", "usable_cores"],
    "progress": ["track"],
    "scheduling": ["serve_flow"],
    "serve_state": ["is_served"],
    "server_choice": ["prefect_server"],
    "starting": ["compile_kernels", "open_executor"],
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
