"""Who allocates the slots: mcnoma, the classic scheduler, or one's own."""
