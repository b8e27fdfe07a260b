"""The methods, and the compiled engines that they call. Use ``mcnoma_service.allocate``."""
