"""The compiled kernels.

They work in the units of ``slot.Slot``. Stack a subcarrier's users from the strongest upward:
the slice of power at height z, given to user k, is worth w_k / (n_k + z) nats, where n is noise
over gain. docs/algorithm.md derives everything here from that.
"""
