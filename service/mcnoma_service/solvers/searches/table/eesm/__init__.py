"""The table engine's last stage, for blocks that are judged by their effective SINR (EESM).

The problem is the table's, but for one rule. A new block, whose places have SINRs s_i and
bandwidths B_i, can be sent at the row m of threshold θ if its *slack* is not negative:

    slack_m = Σ B_i (1 - exp((θ - s_i) / β_m)) >= 0

That says that its effective SINR, -β ln(Σ B_i exp(-s_i / β) / Σ B_i), reaches θ. The engine's
answer has every s_i >= θ, so it is the answer to beat.

The search keeps each subcarrier's power fixed (``plan``), and chooses its users and their split by
block coordinate ascent (``sweep``). A block's rate jumps at each threshold, which would stop that
at once. So the first sweeps take a negative slack at a penalty, which rises until it forbids one: a
penalty method with continuation (``blocks``). ``refit`` tries each block at other widths.
``settle`` gives each block its row, in double precision. ``bound`` dualises the slacks, which
leaves a table for the engine's own relaxation. ``search`` lists the stages, and ``solve`` runs them
on the engine's answers.
"""
