"""The stages around the one-antenna engines that serve several antennas. See docs/antennas.md.

``choice`` makes each subcarrier's beams, and ``reduction`` turns each beam into a subcarrier of an
ordinary slot. With a table, ``settle`` then finds powers that hold under the true leakage.
``bound`` proves what no precoder can pass. Powers are shares of the budget, and noise is 1.
"""
