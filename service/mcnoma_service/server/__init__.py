"""The gRPC server. Internal: use ``mcnoma serve``."""
