"""Scheduling with an MCS table: one MCS a user, whose threshold all its places must reach.

    maximise    Σ w_k min(R_k, C_k)    over each user's MCS and each subcarrier's pair
    subject to  R_k = efficiency x the bandwidth that k holds >= F_k
                Σ P_i <= 1, P_i <= cap_i, at most so many users

where P_i is the least power at which both users of subcarrier i reach their thresholds.
``relaxation`` proves a bound by letting every place choose its own MCS. ``schedule`` pairs users
whose MCS are fixed, ``moves`` changes one user's MCS, and ``search`` drives them.
"""
