"""Have numba make each kernel one closed piece of machine code, optimised once.

By default numba optimises a step again in every function that calls it, and runs whichever copy was loaded first.
Copies may sum in different orders, so a freshly compiled kernel could differ in its last digit from the cached one.
The methods overridden here are private to numba. A test compares those digits, and fails if numba stops calling them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable


def make_kernel(function: Callable[..., object]) -> Any:
    jit = partial(
        numba.njit,
        nogil=True,
        error_model="numpy",
        no_cfunc_wrapper=True,
        fastmath=False,
        pipeline_class=_KernelCompiler,
    )
    try:
        return jit(cache=True)(function)
    except RuntimeError:
        # With no writable folder numba raises, and the kernel is then compiled afresh in each process.
        return jit(cache=False)(function)


def register_step(function: Callable[..., object], fastmath: set[str] | bool, inline: bool) -> None:
    register_jitable(error_model="numpy", fastmath=fastmath, forceinline=inline, pipeline_class=_StepCompiler)(function)


class _KernelCode(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _StepCode(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Skip the optimisation: only the copy of a step that is linked into a kernel ever runs."""


class _KernelCompiler(Compiler):  # type: ignore[misc]
    code: type[JITCodeLibrary] = _KernelCode

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.code(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class _StepCompiler(_KernelCompiler):
    code = _StepCode
