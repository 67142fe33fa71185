"""How the solver's kernels are compiled, and the array types that they take."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba
import numba.extending
import numpy as np
from numpy.typing import NDArray

from quantfactor.solver.linking import KernelCompiler, StepCompiler

Doubles = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the GIL and is cached where a folder is writable.

    The cache holds until a file changes in the kernel's own folder or in the solver's, so keep its steps in those.
    """
    # numba watches only the kernel's own file, not those of its steps, but it names the cache after the kernel.
    folders = {Path(__file__).parent, Path(inspect.getfile(function)).parent}
    function.__qualname__ += "".join(f"_{_fingerprint(folder)}" for folder in sorted(folders))
    jit = functools.partial(
        numba.njit,
        nogil=True,
        error_model="numpy",
        no_cfunc_wrapper=True,
        fastmath=False,
        pipeline_class=KernelCompiler,
    )
    try:
        return cast(Function, jit(cache=True)(function))
    except RuntimeError:
        # With no writable folder numba raises, and the kernel is then compiled afresh in each process.
        return cast(Function, jit(cache=False)(function))


def step(function: Function) -> Function:
    """Compile a function that only kernels call, with sums reordered so that they vectorise.

    It has no Python entry point, which shortens compilation, and is cached as part of its caller.
    """
    return _inner(function, {"reassoc", "contract", "nsz"})


def strict_step(function: Function) -> Function:
    """Like `step`, for arithmetic that must be rounded exactly as written."""
    return _inner(function, False)


def _inner(function: Function, fastmath: set[str] | bool) -> Function:
    jit = numba.extending.register_jitable(error_model="numpy", fastmath=fastmath, pipeline_class=StepCompiler)
    return cast(Function, jit(function))


@functools.cache
def _fingerprint(folder: Path) -> str:
    """A digest of the Python source in a folder."""
    digest = hashlib.sha256()
    for file in sorted(folder.glob("[!.]*.py")):
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()[:16]
