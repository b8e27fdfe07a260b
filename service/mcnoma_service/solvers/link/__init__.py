"""The engines for a real link: ``table`` with an MCS table, and ``shannon`` without one.

A subcarrier has a strong user b and a weak user a, with total power P. For n = noise / gain,
residual interference ε and κ = EVM²:

    SINR_b = p_b / (n_b + ε_b p_a + κ P)        SINR_a = p_a / (n_a + p_b + κ P)

docs/real-links.md derives the rest.
"""
