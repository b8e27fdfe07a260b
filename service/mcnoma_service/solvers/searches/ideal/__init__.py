"""The plain slot: an ideal link, and no limits on rates.

    maximise Σ_i f_i(P_i)    subject to Σ P_i <= 1 and P_i <= cap_i

f_i(P) is the weighted rate, in nats, of subcarrier i's best set of users at the power P. Powers are
shares of the budget, and the top weight and the widest bandwidth are 1.

An allocation is optimal if it spends the budget and, at some water level μ, every subcarrier has
the set and power with the most f_i(P) - P / μ. ``search`` looks for that μ by successive convex
approximation (Marks and Wright, 1978). Where there is none, ``jumps`` rounds across the gap.
"""
