"""An MCS table: the ``cell``, the retransmissions in it, and the ``relaxation`` that prices it."""
