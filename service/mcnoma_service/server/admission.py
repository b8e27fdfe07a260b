"""Bounded admission: work is let in, or refused at once."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mcnoma import OverloadedError
from mcnoma.validate import MAX_MESSAGE_BYTES
from mcnoma_service.server import metrics

_MOST_BYTES = 3 * MAX_MESSAGE_BYTES
_LEAST_BYTES = 16 * 2**10  # about what gRPC and asyncio keep for a call, however small its message


class Flow(NamedTuple):
    """One caller's work of about one cost."""

    caller: str
    cost_class: int = 0


@dataclass(eq=False, slots=True)
class Place:
    """``give_up`` is asked to end the work for another's sake, and says whether it has."""

    flow: Flow
    size_bytes: int = 0
    give_up: Callable[[], bool] = lambda: False

    @property
    def memory_bytes(self) -> int:
        return max(self.size_bytes, _LEAST_BYTES)


class Gate:
    """Holds a bounded number of bytes, and at most ``capacity`` pieces of work if that is given.

    When it is full, a flow that holds more gives up its newest place to one that holds less.
    """

    def __init__(self, name: str, capacity: int | None) -> None:
        self._name, self._capacity = name, capacity or math.inf
        self._places: dict[Flow, dict[Place, None]] = {}  # oldest first
        self._count = self._bytes = 0
        self._gauge = metrics.IN_FLIGHT.labels(name)

    def refusal(self, detail: str = "") -> OverloadedError:
        return OverloadedError(
            f"The server's {self._name} lane is full, with {self._count} in flight{detail}. Retry "
            "later or elsewhere, or give the server more workers."
        )

    @contextlib.contextmanager
    def holding(self, place: Place) -> Iterator[None]:
        while self._count >= self._capacity or self._bytes + place.memory_bytes > _MOST_BYTES:
            self._make_room(place.flow)
        self._places.setdefault(place.flow, {})[place] = None
        self._account(place, +1)
        try:
            yield
        finally:
            self._leave(place)

    def _make_room(self, wanting: Flow) -> None:
        def share(flow: Flow) -> tuple[int, int]:
            return len(self._places[flow]), flow.cost_class

        would_have = len(self._places.get(wanting, ())) + 1, wanting.cost_class
        richer = [flow for flow in self._places if share(flow) > would_have]
        for flow in sorted(richer, key=share, reverse=True):
            for place in reversed(self._places[flow]):
                if place.give_up():
                    self._leave(place)
                    return
        raise self.refusal()

    def _leave(self, place: Place) -> None:
        if place in (held := self._places.get(place.flow, {})):
            del held[place]
            if not held:
                del self._places[place.flow]
            self._account(place, -1)

    def _account(self, place: Place, step: int) -> None:
        self._count += step
        self._bytes += step * place.memory_bytes
        self._gauge.set(self._count)
