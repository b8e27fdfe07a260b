"""Several transmit antennas: precoders, users, powers and MCS, around the one-antenna engines.

    maximise Σ w_k min(R_k, C_k)    over each subcarrier's beams, their users and their powers

Every beam leaks into the others' users, so nothing here is convex, and the answer is a heuristic's.
Powers are shares of the budget, noise is 1, and rates are in bit/s. docs/antennas.md has the model.

``solve`` lists the stages. ``choice`` makes each subcarrier's beams. ``reduction`` turns each beam
into a subcarrier of an ordinary slot, which ``schedule`` hands to an engine. With a table,
``settle`` then finds powers that hold under the true leakage. ``matched`` is the plain scheme that
the answer must beat. ``bound`` proves what no precoder can pass.
"""
