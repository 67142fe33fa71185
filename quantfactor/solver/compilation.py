"""Marking functions for compilation, and the array types that they take. numba loads when a kernel is first called."""

import functools
import hashlib
import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., object])

_unregistered: list[tuple[Callable[..., object], set[str] | bool, bool]] = []
_lock = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile a function that only Python calls. It runs without the GIL and is cached where a folder is writable.

    The cache holds until a file changes in the kernel's own folder or in the solver's, so keep its steps in those.
    """
    return cast(Function, _Kernel(function))


def step(function: Function) -> Function:
    """Compile a function as part of the kernels that call it, with sums reordered so that they vectorise."""
    _unregistered.append((function, {"reassoc", "contract", "nsz"}, False))
    return function


def strict_step(function: Function) -> Function:
    """Like `step`, for arithmetic that must be rounded exactly as written."""
    _unregistered.append((function, False, False))
    return function


def inline_step(function: Function) -> Function:
    """A step on single numbers, which becomes part of its caller's loop. It may fuse products, but keeps its order."""
    _unregistered.append((function, {"contract"}, True))
    return function


class _Kernel:
    def __init__(self, function: Callable[..., object]) -> None:
        # numba watches only the kernel's own file, not those of its steps, but it names the cache after the kernel.
        folders = {Path(__file__).parent, Path(inspect.getfile(function)).parent}
        function.__qualname__ += "".join(f"_{_fingerprint(folder)}" for folder in sorted(folders))
        self._function = function
        self.compiled: Any = None

    def __call__(self, *arguments: object) -> object:
        with _lock:
            if self.compiled is None:
                from quantfactor.solver import linking

                while _unregistered:
                    linking.register_step(*_unregistered.pop())
                self.compiled = linking.make_kernel(self._function)
        return self.compiled(*arguments)


@functools.cache
def _fingerprint(folder: Path) -> str:
    """A digest of the Python source in a folder."""
    digest = hashlib.sha256()
    for file in sorted(folder.glob("[!.]*.py")):
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()[:16]
