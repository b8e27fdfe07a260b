"""One source, two lives: every solver function is plain Python, and can also be compiled.

The decorators say who calls a function once it is compiled. Called from Python, any of them but a
``kernel`` just runs its source. A kernel does too inside ``interpreting()``, or if
``NUMBA_DISABLE_JIT`` is set. A decorator that is written below one of these, and sets
``__wrapped__``, takes part only in the Python life.

The lives differ where Python and the machine do. So use NumPy's ``log``, ``exp`` and ``sqrt``,
which never raise, divide by a Python float only if it cannot be 0, and say ``wrapped`` where an
integer may overflow.
"""

import contextlib
import contextvars
import functools
import inspect
from collections.abc import Callable, Iterator
from types import FunctionType, SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import codegen, compiler, types
from numba.core.types.misc import unliteral
from numba.extending import lower_builtin, type_callable, typeof_impl

from mcnoma_service.solvers.core.cache import KernelCache, stamp

F = TypeVar("F", bound=Callable[..., Any])

JIT_IS_DISABLED = bool(numba.config.DISABLE_JIT)
is_interpreting = contextvars.ContextVar("is_interpreting", default=False)

# "contract" allows fused multiply-adds and nothing else: NaN and infinity keep their meaning.
_FLAGS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


class _ForLinking(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A function's code, simplified, and left for the kernels that call it to finish.

    numba would inline, optimise and make machine code at every level of calls, and then never run
    any but the outermost result.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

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


def _widest(kind: Any) -> Any:
    return types.int64 if isinstance(kind, types.Integer) else unliteral(kind)


class Routine(functools.partial[Any]):
    """To Python this is the function itself. Compiled code calls ``compiled`` in its place."""

    flags: dict[str, bool]

    @functools.cached_property
    def compiled(self) -> Any:
        jit = numba.njit(pipeline_class=_LinkOnly, no_cpython_wrapper=True, **_FLAGS, **self.flags)
        inner = jit(inspect.unwrap(self))
        resolve = inner.get_call_template
        # Or numba would compile it again for each constant and each width of integer it is given.
        inner.get_call_template = lambda given, named: resolve(tuple(map(_widest, given)), named)
        return inner


typeof_impl.register(Routine)(lambda function, _: numba.typeof(function.compiled))


def _routine(function: F, **flags: bool) -> F:
    made = Routine(function)
    functools.update_wrapper(made, function)
    made.flags = flags
    return cast(F, made)


def routine(function: F) -> F:
    """A function that compiled code may call."""
    return _routine(function)


def leaf(function: F) -> F:
    """A routine that neither makes nor returns an array, and so needs no reference counts."""
    return _routine(function, _nrt=False)


def formula(function: F) -> F:
    """A leaf that is copied into each loop that calls it, so that the loop can vectorise."""
    return _routine(function, _nrt=False, forceinline=True)


def callees(function: Callable[..., Any]) -> set[Routine]:
    """The routines that compiling ``function`` compiles first."""
    found: set[Routine] = set()
    waiting = [function]
    while waiting:
        source = inspect.unwrap(waiting.pop())
        named = (source.__globals__.get(name) for name in source.__code__.co_names)
        new = {each for each in named if isinstance(each, Routine)} - found
        found |= new
        waiting += new
    return found


def kernel(function: F) -> F:
    """Where Python enters compiled code. It releases the GIL, and is cached if possible.

    It may also be given a routine, which a search driven from Python then calls at full speed.
    """
    source = inspect.unwrap(function)
    twin = FunctionType(source.__code__, source.__globals__)
    twin.__qualname__ += f"_{stamp(source.__module__)}"  # which names its entry in the cache
    compiled = numba.njit(nogil=True, **_FLAGS)(twin)
    compiled._cache = KernelCache(twin)

    @functools.wraps(function, updated=())
    def enter(*arguments: Any) -> Any:
        if JIT_IS_DISABLED or is_interpreting.get():
            with np.errstate(all="ignore"):  # infinities are meant, and compiled code is silent
                return function(*arguments)
        return compiled(*arguments)

    vars(enter)["compiled"] = compiled
    return cast(F, enter)


@contextlib.contextmanager
def interpreting() -> Iterator[None]:
    """Within this, and in this thread alone, kernels run as plain Python."""
    token = is_interpreting.set(True)
    try:
        yield
    finally:
        is_interpreting.reset(token)


def primitive(result: Callable[..., Any], generate: Callable[..., Any]) -> Callable[[F], F]:
    """An operation that numba lacks. The function is its Python life, and LLVM code the other.

    ``result`` maps the arguments' numba types to the result's, or to None if they do not fit.
    ``generate(context, builder, signature, values)`` emits the code.
    """

    def define(function: F) -> F:
        typer = functools.wraps(function)(lambda *kinds: result(*kinds))
        type_callable(function)(lambda _: typer)
        lower_builtin(function, numba.types.VarArg(types.Any))(generate)
        return function

    return define
