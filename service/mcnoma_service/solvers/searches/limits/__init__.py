"""Rate floors F and ceilings C with Shannon rates, on an ideal link or a real one.

    maximise Σ w_k R_k    subject to F_k <= R_k <= C_k, the budget, the caps and M

``pacing`` makes a good allocation in one pass, and the rest only improves it. Any prices give a
bound, and suggest a pairing (``dual``). With the pairing fixed, ``newton`` finds the prices of its
best powers on an ideal link. ``powers`` repeats that on a real one, each time with the ideal link
that matches it at the present rates (``stand_in``). ``improve`` moves users between subcarriers.
"""
