"""The slot clock of a run in real time, and whose fault it is when a slot is not asked for."""

import enum
import time


class Start(enum.Enum):
    ON_TIME = enum.auto()
    AWAITING_SERVICE = enum.auto()  # the slot went by while an earlier answer was awaited
    EMULATOR_LATE = enum.auto()


class SlotClock:
    def __init__(self, slot_s: float) -> None:
        self._slot_s, self._end_s, self._waited_until_s = slot_s, time.monotonic(), 0.0

    def begin_slot(self) -> Start:
        """Wait for the next slot. After being late itself, the emulator restarts the clock."""
        now_s = time.monotonic()
        self._end_s += self._slot_s
        if self._waited_until_s >= self._end_s:
            return Start.AWAITING_SERVICE
        if now_s >= self._end_s:
            was_waiting, self._waited_until_s = self._waited_until_s > 0, 0.0
            self._end_s = now_s + self._slot_s
            return Start.ON_TIME if was_waiting else Start.EMULATOR_LATE
        self._waited_until_s = 0.0
        time.sleep(max(self._end_s - self._slot_s - now_s, 0))
        return Start.ON_TIME

    def waited(self) -> None:
        """A late or failed answer has kept the emulator waiting until now."""
        self._waited_until_s = time.monotonic()
