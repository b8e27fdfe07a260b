"""Scheduling with an MCS table: one MCS a user, whose threshold all its places must reach.

    maximise    Σ w_k min(R_k, C_k)    over each user's MCS and each subcarrier's pair
    subject to  R_k = efficiency x the bandwidth that k holds >= F_k
                Σ P_i <= 1, P_i <= cap_i, at most so many users
                each retransmission holds its subcarriers, at its MCS

where P_i is the least power at which both users of subcarrier i reach their thresholds.

``solve`` runs the steps, and ``effort`` says how many of each. ``resend`` places the
retransmissions. ``search`` improves a ``schedule`` at a price for power, by ``moves`` of one user
and ``kicks`` of two, which both rest on ``pairing``; ``grants`` and ``budget`` make it feasible.
``proof`` then finds prices for the ``relaxation``, in which every place chooses its own MCS.
"""
