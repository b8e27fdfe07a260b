"""``make bench``: every speed figure, as a ratio of two things timed in turns."""
