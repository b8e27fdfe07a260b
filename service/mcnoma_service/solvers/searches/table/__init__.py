"""Scheduling with an MCS table: one MCS a user, whose threshold all its places must reach.

    maximise    Σ w_k min(R_k, C_k)    over each user's MCS and each subcarrier's pair
    subject to  R_k = efficiency x the bandwidth that k holds >= F_k
                Σ P_i <= 1, P_i <= cap_i, at most so many users
                each retransmission holds its subcarriers, at its MCS

P_i is the least power at which both users of subcarrier i reach their thresholds, as a share of the
budget, and rates are in nats. The problem is combinatorial, so an answer is proved optimal only
where it meets the bound.

``solve`` lists the stages, and ``effort`` says how many steps each takes. ``search`` improves a
``schedule`` at a price for power, by iterated local search (Lourenço, Martin and Stützle, 2003):
``moves`` of one user, and ``kicks`` of two, which both rest on ``pairing``. ``grants`` and
``budget`` make it feasible, and ``floors`` steps in where it meets those badly. ``proof`` finds
prices for the Lagrangian relaxation in ``links.table``, in which every place chooses its own MCS.
"""
