"""A base-station scheduler that calls the service every slot. Internal: use ``mcnoma emulate``."""
