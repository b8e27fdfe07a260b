"""Prices for users' rates and for power, which turn the limits into a bound.

Any prices give a proved bound (``demand``). A search shows them to its link model, puts what each
subcarrier chose among the ``offers``, and takes a ``step`` to better ones.
docs/prices.md derives it.
"""
