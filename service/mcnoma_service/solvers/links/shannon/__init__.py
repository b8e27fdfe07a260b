"""Shannon rates on a real link.

``pairs`` evaluates f(P), the weighted rate of a subcarrier's best pair with its best split of the
power P. ``curves`` samples that, and bounds it between the samples.
"""
