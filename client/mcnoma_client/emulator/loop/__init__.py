"""The slot, which joins all the other parts, and its clock."""
