"""Link models: what a subcarrier can earn at given prices.

``ideal`` has Shannon rates and perfect cancellation. ``shannon`` and ``table`` are for a real link,
whose ``impairments`` they share. There a subcarrier has a strong user b and a weak user a, with
total power P. For n = noise / gain, residual interference ε and κ = EVM²:

    SINR_b = p_b / (n_b + ε_b p_a + κ P)        SINR_a = p_a / (n_a + p_b + κ P)
"""
