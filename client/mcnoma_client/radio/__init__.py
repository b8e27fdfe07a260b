"""What any simulator can reuse: fairness weights, channel adapters and a standard cell."""
