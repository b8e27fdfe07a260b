"""Sources of packets, and their queues."""
