"""The clock that every search watches, and how another thread ends a search through it.

Each search stops once this clock passes its deadline. So to abandon one, the clock of its thread
is put forward past any deadline, and no search needs a second thing to check. The clock and the
thread's own storage are CPython's, which has them on every platform and without the GIL.
"""

import ctypes
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import binding, ir
from numba.core import cgutils, types

from mcnoma_service.solvers.core.jit import primitive

T = TypeVar("T")

# Past the longest time limit, 2^64 us. It is finite, since searches subtract readings.
_PAST_ANY_DEADLINE_S = 1e15
_KEY_SYMBOL = "mcnoma_clock_key"


def _from_python(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


_KEY = _from_python("PyThread_tss_alloc", ctypes.c_void_p)()
_from_python("PyThread_tss_create", ctypes.c_int, ctypes.c_void_p)(_KEY)
_point_at = _from_python("PyThread_tss_set", ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
_pointed_at = _from_python("PyThread_tss_get", ctypes.POINTER(ctypes.c_double), ctypes.c_void_p)
binding.add_symbol(_KEY_SYMBOL, _KEY)  # cached code knows the key by name, as its address changes


class Abandonable:
    """Runs work whose searches end soon after ``abandon``, as if their time were up."""

    def __init__(self) -> None:
        self._ahead_s = ctypes.c_double()

    def run(self, work: Callable[[], T]) -> T:
        _point_at(_KEY, ctypes.addressof(self._ahead_s))
        try:
            return work()
        finally:
            _point_at(_KEY, None)

    def abandon(self) -> None:
        """May be called from any thread."""
        self._ahead_s.value = _PAST_ANY_DEADLINE_S


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _counter_ns(builder: Any) -> Any:
    if sys.version_info < (3, 13):
        return _call(builder, "_PyTime_GetPerfCounter", ir.IntType(64))
    reading = cgutils.alloca_once(builder, ir.IntType(64))
    _call(builder, "PyTime_PerfCounterRaw", ir.IntType(32), reading)
    return builder.load(reading)


def _generate(context: Any, builder: Any, *_: Any) -> Any:
    double, module = ir.DoubleType(), builder.module
    key = module.globals.get(_KEY_SYMBOL) or ir.GlobalVariable(module, ir.IntType(8), _KEY_SYMBOL)
    ahead_s = _call(builder, "PyThread_tss_get", double.as_pointer(), key)
    never = cgutils.alloca_once_value(builder, double(0.0))
    ahead_s = builder.select(cgutils.is_null(builder, ahead_s), never, ahead_s)
    now_s = builder.fmul(builder.sitofp(_counter_ns(builder), double), double(1e-9))
    return builder.fadd(now_s, builder.load_atomic(ahead_s, "monotonic", 8))


@primitive(lambda: types.float64, _generate)
def clock_s() -> float:
    """``time.perf_counter()``, unless this thread's work has been abandoned."""
    ahead_s = _pointed_at(_KEY)
    return time.perf_counter() + (ahead_s[0] if ahead_s else 0.0)
