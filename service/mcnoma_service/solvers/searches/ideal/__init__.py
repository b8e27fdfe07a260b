"""The plain slot: an ideal link, and no limits on rates.

    maximise Σ_i f_i(P_i)    subject to Σ P_i <= 1 and P_i <= cap_i

where f_i(P) is the weighted rate of subcarrier i's best set of users at the power P. ``search``
alternates pairing and water-filling, and ``jumps`` goes on where that leaves a duality gap.
"""
