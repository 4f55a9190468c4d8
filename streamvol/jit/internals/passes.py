"""The few of numba's compiler passes that kernels need.

Kernels have no closures, generators, ``with`` blocks or array expressions, and count no references.
The passes for those, and the checks between passes, would take a third of the time.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import typed_passes, untyped_passes
from numba.core.compiler import Compiler
from numba.core.targetconfig import ConfigStack

from streamvol.jit.internals import progress
from streamvol.jit.internals.linking import InnerLibrary, KernelLibrary
from streamvol.jit.internals.lowering import DirectLower

_resolved: dict[Any, Any] = {}
"""The signatures of the calls that have been met in the kernel that is being compiled."""


class _Remembering:
    """numba's typing context, which resolves a call once for each set of argument types."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        key = function, *arguments, *dict(keywords).items()
        if key not in _resolved:
            _resolved[key] = self._context.resolve_function_type(function, arguments, keywords)
        return _resolved[key]


class _Inference(typed_passes.NopythonTypeInference):  # type: ignore[misc]
    def run_pass(self, state: Any) -> None:
        context, state.typingctx = state.typingctx, _Remembering(state.typingctx)
        try:
            super().run_pass(state)
        finally:
            state.typingctx = context


class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    lowering_class = DirectLower


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    _Inference,
    typed_passes.PreLowerStripPhis,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class InnerCompiler(Compiler):  # type: ignore[misc]
    library_class: Any = InnerLibrary

    def _compile_core(self) -> Any:
        state = self.state
        progress.show(state.func_id.modname)
        state.library = self.library_class(state.targetctx.codegen(), state.func_id.func_name)
        state.library.enable_object_caching()
        with ConfigStack().enter(state.flags.copy()):
            for stage in _PASSES:
                stage().run_pass(state)
        gc.collect(0)  # Only what is new, which is mostly this function's LLVM source.
        return state.cr


class KernelCompiler(InnerCompiler):
    library_class = KernelLibrary

    def _compile_core(self) -> Any:
        try:
            with _without_collection():
                return super()._compile_core()
        finally:
            _resolved.clear()
            progress.clear()


@contextmanager
def _without_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and the collector would scan them over and over."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
