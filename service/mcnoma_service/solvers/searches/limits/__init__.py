"""Rate floors F and ceilings C on an ideal link.

    maximise Σ w_k R_k    subject to F_k <= R_k <= C_k, the budget, the caps and M

``pacing`` makes a good allocation in one pass, and the rest only improves it. A *price* vector
holds what a nat is worth to each user and, last, what power costs. Any prices give a bound
(``dual``). With the pairing fixed, the right prices give its best powers (``powers``). ``improve``
then moves users between subcarriers. docs/rate-limits.md derives the Lagrangian.
"""
