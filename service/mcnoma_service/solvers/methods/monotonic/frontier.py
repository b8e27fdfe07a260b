"""The open nodes of a best-first search, in bounded memory."""

import heapq
import itertools
from typing import Generic, NamedTuple, TypeVar

Node = TypeVar("Node")

_MOST_BYTES = 128 * 2**20


class Open(NamedTuple, Generic[Node]):
    bound: float
    node: Node


class Frontier(Generic[Node]):
    """When full it lets the lower half go. Their bounds still count, so ``bound`` stays a proof."""

    def __init__(self, node_bytes: int) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._capacity = max(16, _MOST_BYTES // (node_bytes + 1000))
        self._order = itertools.count(0, -1)  # among equal bounds, the newest and deepest first
        self._closed_bound = 0.0

    def __bool__(self) -> bool:
        return bool(self._heap)

    @property
    def open_bound(self) -> float:
        return -self._heap[0][0] if self._heap else 0.0

    @property
    def bound(self) -> float:
        """The bound over every node pushed or closed, and not yet popped."""
        return max(self._closed_bound, self.open_bound)

    def close(self, bound: float) -> None:
        """Account for a node that will not be searched further."""
        self._closed_bound = max(self._closed_bound, bound)

    def push(self, bound: float, node: Node) -> None:
        heapq.heappush(self._heap, (-bound, next(self._order), node))
        if len(self._heap) > self._capacity:
            self._heap.sort()
            self.close(-self._heap[self._capacity // 2][0])
            del self._heap[self._capacity // 2 :]

    def pop(self) -> Open[Node]:
        negated, _, node = heapq.heappop(self._heap)
        return Open(-negated, node)
