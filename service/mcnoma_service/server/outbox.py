"""Answers that their callers have not taken yet, within a bound on memory."""

from mcnoma import OverloadedError
from mcnoma_service.server.fairness import Call, Room

_MOST_BYTES, _OWN_RATIO = 160 * 2**20, 3  # so one caller may have three quarters of them
_SMALL_BYTES = 2**16
_COPIES = 2  # ours, and gRPC's


class Outbox:
    def __init__(self) -> None:
        self._room = Room(_MOST_BYTES, _OWN_RATIO)

    @property
    def memory_bytes(self) -> int:
        return _COPIES * self._room.used

    def check(self, call: Call, size_bytes: int = _SMALL_BYTES) -> None:
        """Refuse an answer that does not fit. One small one for each caller always does."""
        held_bytes = self._room.held_by(call.caller)
        if held_bytes + size_bytes > _SMALL_BYTES and not self._room.fits(call.caller, size_bytes):
            raise OverloadedError(
                "The server has no room for more answers: it holds "
                f"{self._room.used / 2**20:.0f} MiB that are not yet sent, of which "
                f"{held_bytes / 2**20:.0f} are for this connection. Read your answers, or send "
                "fewer at a time."
            )

    def hold(self, call: Call, size_bytes: int) -> None:
        """Until ``release``."""
        self.check(call, size_bytes)
        self._room.take(call.caller, size_bytes)
        call.unsent_bytes += size_bytes

    def release(self, call: Call) -> None:
        """All of the call's answers have been sent, or never will be."""
        if call.unsent_bytes:
            self._room.give_back(call.caller, call.unsent_bytes)
            call.unsent_bytes = 0
