"""Deadlines, guarantees and slices, as one slot's weights and ceilings. See docs/qos.md."""
