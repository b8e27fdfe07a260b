"""Rate floors F and ceilings C with Shannon rates, on an ideal link or a real one.

    maximise Σ w_k R_k    subject to F_k <= R_k <= C_k, the budget, the caps and M

Rates are in nats, and powers are shares of the budget. An allocation is optimal if there are prices
μ_k for the rates and λ for power at which every subcarrier has its most profitable users and
powers, where μ_k is below w_k only for a user at its ceiling, and above it only at its floor.

``search`` lists the stages. ``pacing`` makes a good allocation in one pass, and the rest only
improves it. Any prices give a bound, and suggest a pairing (``dual``). With the pairing fixed,
``newton`` finds the prices of its best powers on an ideal link. ``powers`` repeats that on a real
one, each time with the ideal link that matches it at the present rates (``surrogate``). ``improve``
moves users between subcarriers.
"""
