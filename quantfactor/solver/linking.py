"""Make each kernel one closed piece of machine code, optimised once.

numba optimises a step again in every function above it, and a process calls whichever copy it loaded first. Copies
may add in different orders, so a kernel just compiled could differ in its last digit from the same one read from the
cache. The methods replaced here are numba's private ones; a test of those digits fails if they stop being called.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _KernelCode(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _StepCode(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Only a kernel's copy of a step ever runs."""


class KernelCompiler(Compiler):  # type: ignore[misc]
    code: type[JITCodeLibrary] = _KernelCode

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.code(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class StepCompiler(KernelCompiler):
    code = _StepCode
