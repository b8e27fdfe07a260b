"""Tells a burst of calls, which is all answered, from an overload, of which only a part can be."""

CALM_S = 0.25  # after so long without growth or a refusal, either is over
_PATIENCE_S = 0.5  # a queue that grows for longer is overloaded
_LONGEST_QUEUE = 1024  # and so is one that passes this
_OVERLOADED_QUEUE = 4


class Surge:
    """Watches a queue. Up to ``usual_size`` it is left alone."""

    def __init__(self, usual_size: int) -> None:
        self._usual_size = self._peak_size = usual_size
        self._overloaded_from_s = self._ends_s = 0.0

    def is_on(self, now_s: float) -> bool:
        return now_s < self._ends_s

    def is_overload(self, now_s: float) -> bool:
        return self._overloaded_from_s <= now_s < self._ends_s

    def must_refuse(self, size: int, now_s: float) -> bool:
        """Whether a queue that has just grown to ``size`` is too long."""
        if not self.is_on(now_s):
            self._overloaded_from_s = now_s + _PATIENCE_S
            if size <= self._usual_size:  # else callers who wait their turn keep it this long
                self._peak_size = self._usual_size
        if size > max(_LONGEST_QUEUE, self._usual_size):
            self._overloaded_from_s = now_s
        refuse = now_s >= self._overloaded_from_s and size > _OVERLOADED_QUEUE
        if refuse or size > self._peak_size:
            self._peak_size, self._ends_s = max(size, self._peak_size), now_s + CALM_S
        return refuse
