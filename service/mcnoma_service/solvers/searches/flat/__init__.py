"""Flat power: blocks are judged by their effective SINR, and every subcarrier may spend its cap.

The problem is that of ``table.eesm``, without a budget to share out. More power on a subcarrier,
at the same split, lowers no SINR there, so some best allocation spends every cap that it uses. What
is left to choose is each subcarrier's user, or its pair and their split.

``splits`` tabulates the most that each user could earn at each split. From that, ``prices`` finds a
price for each user's rate, and the bound. ``search`` lists the stages: it starts from an empty
plan, and ``sweep`` fills it, first at those prices and soft thresholds, and last at the true ones.
``grants`` keeps to a limit on users, and ``effort`` says how often to start again. Blocks, plans
and retransmissions are ``table.eesm``'s. An answer is proved optimal only where it meets the bound.
"""
