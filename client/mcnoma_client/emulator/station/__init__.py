"""What a base station knows, and what it does with that: weights, HARQ, the problem and prices."""
