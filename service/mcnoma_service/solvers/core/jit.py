"""The decorators that compile a function, by who calls it."""

from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler, types
from numba.core.types.misc import unliteral

from mcnoma_service.solvers.core.cache import KernelCache, stamp

F = TypeVar("F", bound=Callable[..., Any])


class _ForLinking(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A function's code, left for the kernels that call it to optimise and turn into machine code.

    numba would do both at every level of calls, and then never run any but the outermost result.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _LinkOnly(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


# "contract" allows fused multiply-adds and nothing else: NaN and infinity keep their meaning.
_FLAGS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def _inner(function: Callable[..., Any], **flags: bool) -> Any:
    flags |= {"no_cpython_wrapper": True}
    compiled = numba.njit(pipeline_class=_LinkOnly, **_FLAGS, **flags)(function)
    resolve = compiled.get_call_template
    # Or numba would compile it again for each constant and each width of integer that it is given.
    compiled.get_call_template = lambda given, named: resolve(tuple(map(_widest, given)), named)
    return compiled


def _widest(kind: Any) -> Any:
    return types.int64 if isinstance(kind, types.Integer) else unliteral(kind)


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL, and is cached if possible."""
    function.__qualname__ += f"_{stamp(function.__module__)}"
    compiled = numba.njit(nogil=True, **_FLAGS)(function)
    compiled._cache = KernelCache(function)
    return cast(F, compiled)


def routine(function: F) -> F:
    """Compile a function that only other compiled functions may call."""
    return cast(F, _inner(function))


def entry(inner: F) -> F:
    """The kernel that lets Python call a routine."""
    function = inner.py_func  # type: ignore[attr-defined]
    twin = FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ += "_entry"
    return cast(F, kernel(twin))


def leaf(function: F) -> F:
    """A routine that neither makes nor returns an array, and so needs no reference counts."""
    return cast(F, _inner(function, _nrt=False))


def formula(function: F) -> F:
    """A leaf that is copied into each loop that calls it, so that the loop can vectorise."""
    return cast(F, _inner(function, _nrt=False, forceinline=True))
