"""A guaranteed rate, as a bucket of the bits that are owed."""

import numpy as np

from mcnoma.arrays import Bools, Floats

_SHARPNESS = 3.0  # our choice: a price runs from 0 to e to this power
# Our choices, in slots of the guaranteed rate.
_URGENT_SLOTS = 20  # owed, for the highest price. It is also the most credit that is kept
_UNMET_SLOTS = 80
_MOST_SLOTS = 400  # what is owed beyond them is forgotten


class Guarantees:
    """Bits count as paid when they are sent, and are owed again if HARQ gives them up.

    Attributes:
        owed_bits: By bearer. Below 0, it is credit for having been sent more.
    """

    def __init__(self, bits_a_slot: Floats) -> None:
        self.bits_a_slot, self.owed_bits = bits_a_slot, np.zeros(len(bits_a_slot))

    @property
    def is_unmet(self) -> Bools:
        return self.owed_bits > _UNMET_SLOTS * self.bits_a_slot

    def limit_to(self, queued_bits: Floats) -> None:
        """Nobody is owed bits that it has not got."""
        self.owed_bits = np.minimum(self.owed_bits, queued_bits)

    def prices(self, alone_bits: Floats) -> Floats:
        """Of the bits owed. They rise from 0 with the debt's age.

        The more of the band a guarantee needs, the lower its price stops. So where they do not
        all fit, the one that costs most gives way.
        """
        age = np.zeros(len(alone_bits))
        np.divide(
            self.owed_bits, _URGENT_SLOTS * self.bits_a_slot, out=age, where=self.owed_bits > 0
        )
        most = np.exp(_SHARPNESS * np.maximum(1 - self.bits_a_slot / alone_bits, 0))
        prices: Floats = np.minimum(np.expm1(_SHARPNESS * age), most)
        return prices

    def update(self, sent_bits: Floats, lost_bits: Floats | float) -> None:
        due = self.bits_a_slot
        owed_bits = self.owed_bits + due - sent_bits + lost_bits
        self.owed_bits = np.minimum(np.maximum(owed_bits, -_URGENT_SLOTS * due), _MOST_SLOTS * due)
