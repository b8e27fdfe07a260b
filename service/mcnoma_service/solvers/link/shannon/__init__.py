"""Scheduling with Shannon rates on a real link.

    maximise Σ_i f_i(P_i)    subject to Σ P_i <= 1 and P_i <= cap_i

where f_i(P) is the weighted rate of subcarrier i's best pair, with its best split of the power P.
``pairs`` evaluates f_i. ``curves`` samples it, and bounds it between the samples. ``search`` puts a
price on power and refines the samples where that matters. ``limited`` adds floors and ceilings.
"""
