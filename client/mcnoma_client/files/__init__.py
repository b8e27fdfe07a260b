"""Channel files in, and result files out. Internal: use ``mcnoma allocate``."""
