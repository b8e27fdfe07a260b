"""Bounded admission: work is let in, or refused at once."""

import collections
import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mcnoma import OverloadedError
from mcnoma.validate import MAX_MESSAGE_BYTES
from mcnoma_service.server import metrics

_MOST_BYTES = 3 * MAX_MESSAGE_BYTES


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


class Gate:
    """Holds at most ``capacity`` pieces of work, and a bounded number of their bytes.

    When it is full, a flow that holds more gives up its newest place to one that holds less.
    """

    def __init__(self, name: str, capacity: int) -> None:
        self._name, self._capacity = name, capacity
        self._places: dict[Place, None] = {}  # oldest first
        self._held: collections.Counter[Flow] = collections.Counter()
        self._bytes = 0
        self._gauge = metrics.IN_FLIGHT.labels(name)

    def refusal(self) -> OverloadedError:
        return OverloadedError(
            f"The server's {self._name} lane is full, with {len(self._places)} in flight. Retry "
            "later or elsewhere, or give the server more workers."
        )

    @contextlib.contextmanager
    def holding(self, place: Place) -> Iterator[None]:
        while len(self._places) >= self._capacity or self._bytes + place.size_bytes > _MOST_BYTES:
            self._make_room(place.flow)
        self._places[place] = None
        self._count(place, +1)
        try:
            yield
        finally:
            self._leave(place)

    def _make_room(self, wanting: Flow) -> None:
        def share(place: Place) -> tuple[int, int]:
            return self._held[place.flow], place.flow.cost_class

        would_have = self._held[wanting] + 1, wanting.cost_class
        richer = [place for place in reversed(self._places) if share(place) > would_have]
        for place in sorted(richer, key=share, reverse=True):
            if place.give_up():
                self._leave(place)
                return
        raise self.refusal()

    def _leave(self, place: Place) -> None:
        if place in self._places:
            del self._places[place]
            self._count(place, -1)

    def _count(self, place: Place, step: int) -> None:
        self._bytes += step * place.size_bytes
        self._held[place.flow] += step
        if not self._held[place.flow]:
            del self._held[place.flow]
        self._gauge.set(len(self._places))
