"""What the searches check and report when ``NUMBA_DISABLE_JIT`` is set. Otherwise it is free."""

import functools
import logging
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

from numba.core import types

from mcnoma_service.solvers.core.jit import JIT_IS_DISABLED, primitive
from mcnoma_service.solvers.core.precision import SIGNIFICANT

F = TypeVar("F", bound=Callable[..., Any])

STAGE_LOG = logging.getLogger("mcnoma.stages")
# A stage may give up this share of the value, or of the shortfall, where a search sees a tie.
_TIE = 1e-5


class Standing(NamedTuple):
    """How far a search has come, in its engine's units."""

    value: float
    bound: float
    shortfall: float = 0.0


class StageRun(NamedTuple):
    """What one run of a stage did. Each record of ``STAGE_LOG`` has one, as ``run``."""

    name: str
    before: Standing
    after: Standing


def debug_only(function: F) -> F:
    """A check of an invariant, or a number that one needs. When it is left out, it gives 0."""
    if JIT_IS_DISABLED:
        return function

    @primitive(lambda *_: types.float64, lambda context, *_: context.get_constant(types.float64, 0))
    @functools.wraps(function)
    def nothing(*_: Any) -> float:
        return 0.0

    return cast(F, nothing)


def stage(standing: Callable[..., Standing]) -> Callable[[F], F]:
    """Mark a function as a stage: it takes a search's state first, and returns the next state.

    One that sees no work to do returns the state that it was given. Any other run is logged, and
    must leave the search no worse off. ``standing`` takes the same arguments as the stage.
    """

    def watch(function: F) -> F:
        engine = function.__module__.split(".")[3]
        name = f"{engine}: {function.__name__.strip('_').replace('_', ' ')}"

        @functools.wraps(function)
        def watched(state: Any, *rest: Any) -> Any:
            before = standing(state, *rest)
            if (result := function(state, *rest)) is not state:
                _report(StageRun(name, before, standing(result, *rest)))
            return result

        return cast(F, watched) if JIT_IS_DISABLED else function

    return watch


def _report(run: StageRun) -> None:
    name, before, after = run
    changes = (f"{a:.7g} -> {b:.7g}" for a, b in zip(before, after, strict=True))
    text = "%s: value %s, bound %s, shortfall %s"
    STAGE_LOG.debug(text, name, *changes, extra={"run": run})
    assert after.shortfall <= before.shortfall * (1 + _TIE) + SIGNIFICANT, run
    assert not after.bound > before.bound + SIGNIFICANT * abs(before.bound), run
    if before.shortfall == after.shortfall == 0:
        assert after.value >= before.value * (1 - _TIE), run
        assert after.value <= after.bound * (1 + _TIE), run
