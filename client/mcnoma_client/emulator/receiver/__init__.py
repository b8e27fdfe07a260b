"""What users do with the true channel: they report it, and they decode."""
