"""Shannon rates on a real link, with no limits on rates.

    maximise Σ_i f_i(P_i)    subject to Σ P_i <= 1 and P_i <= cap_i

where f_i(P) is the weighted rate of subcarrier i's best pair. ``search`` finds the samples of f_i
that spend the budget, and refines them where that matters.
"""
