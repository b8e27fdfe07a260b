"""An open-loop load generator. Internal: use ``mcnoma loadtest``."""
