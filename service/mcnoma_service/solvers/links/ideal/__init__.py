"""The ideal link.

Stack a subcarrier's users from the strongest upward: the slice of power at height z, given to user
k, is worth w_k / (n_k + z) nats, where n is noise over gain. docs/algorithm.md derives the rest.

``front`` drops the users that can never win, and ``chains`` lists the sets that can. ``pairing``
picks each subcarrier's best at a price for power, and ``waterfill`` gives fixed sets their powers.
"""
