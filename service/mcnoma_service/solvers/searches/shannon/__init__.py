"""Shannon rates on a real link, with no limits on rates.

    maximise Σ_i f_i(P_i)    subject to Σ P_i <= 1 and P_i <= cap_i

f_i(P) is the weighted rate, in nats, of subcarrier i's best pair at its best split of P. Powers are
shares of the budget.

An allocation is optimal if it spends the budget and, at some price λ, each P_i has the most
f_i(P) - λ P. On samples of f_i this is a multiple-choice knapsack, whose relaxation has at most one
subcarrier between two samples (Sinha and Zoltners, 1979). ``search`` solves that, adds samples
where they could matter, and rounds the odd subcarrier.
"""
