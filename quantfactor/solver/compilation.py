"""Decorators that mark functions for compilation. numba is imported only when a kernel is first called.

A kernel is a compiled function that Python calls. A step is a compiled function that only kernels and steps call.
"""

import functools
import hashlib
import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., object])

_unregistered: list[tuple[Callable[..., object], set[str] | bool, bool]] = []
_lock = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile a function that only Python calls. It runs without the GIL and is cached where a folder is writable.

    The cache is renewed only when a file changes in the kernel's folder or in the solver's, so put steps there.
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
    """A step that is inlined into its caller. Multiplications and additions may be fused, but are not reordered."""
    _unregistered.append((function, {"contract"}, True))
    return function


class _Kernel:
    def __init__(self, function: Callable[..., object]) -> None:
        # numba notices changes to the kernel's file, but not to its steps' files. It names the cache after the kernel,
        # so a digest of all the source in the kernel's name keeps stale code from being loaded.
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
