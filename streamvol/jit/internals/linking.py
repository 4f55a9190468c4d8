"""Optimise a kernel once, as a whole.

Left to itself, numba optimises each function together with all that it calls, and makes machine
code of it, at every level of nesting. Inner functions are never called from Python, so here they
stay as LLVM source until a kernel takes them in.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary


class InnerLibrary(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        if self._finalized:  # numba would now write to a global of the machine code.
            return SimpleNamespace(set_env=lambda *_: None)
        return self._codegen

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._finalized = True
        return 0


class KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def finalize(self) -> None:
        callees_first: dict[Any, None] = {}

        def visit(library: Any) -> None:
            for callee in library._linking_libraries:
                if callee not in callees_first:
                    if isinstance(callee, InnerLibrary):
                        visit(callee)
                    callees_first[callee] = None

        visit(self)
        # The linker takes a function only if something linked before it calls it.
        self._linking_libraries = list(reversed(callees_first))
        super().finalize()

    def _optimize_final_module(self) -> None:
        # A function that only this kernel can see is inlined wherever it has a single caller.
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        # numba would first make another pass, only to prune reference counts.
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)
