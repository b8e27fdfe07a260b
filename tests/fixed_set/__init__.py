"""A fixed set of slots with best known values, which guards every change to the online solvers.

``families`` draws the slots, and ``record`` keeps what is known of them. ``python -m
tests.fixed_set`` prints each family's shares.
"""
