"""Auditing traces and logs. Internal: use ``mcnoma audit``."""
