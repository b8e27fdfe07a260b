"""The TDD pattern: which slots carry the downlink, and when the users can answer."""

import itertools
from typing import NamedTuple

SYMBOLS = 14  # in a slot
# A special slot ends with two symbols of guard and two of uplink.
LOST_IN_SPECIAL = 4


class Frame(NamedTuple):
    """``pattern`` repeats D for downlink, S for special and U for uplink. Empty is FDD."""

    pattern: str

    def kind(self, slot: int) -> str:
        return self.pattern[slot % len(self.pattern)] if self.pattern else "D"

    def is_downlink(self, slot: int) -> bool:
        return self.kind(slot) != "U"

    def is_uplink(self, slot: int) -> bool:
        """Whether users can report in it. With FDD they always can."""
        return not self.pattern or self.kind(slot) == "U"

    def next_uplink(self, slot: int) -> int:
        """That slot, or the first after it."""
        return next(filter(self.is_uplink, itertools.count(slot)))

    def share_of_symbols(self, slot: int, overhead: int = 0) -> float:
        """Of a downlink slot's, not counting the ``overhead`` that both have."""
        lost = LOST_IN_SPECIAL if self.kind(slot) == "S" else 0
        return 1 - lost / (SYMBOLS - overhead)

    def downlink_share(self) -> float:
        """Of the slots."""
        return 1 - self.pattern.count("U") / len(self.pattern) if self.pattern else 1.0
