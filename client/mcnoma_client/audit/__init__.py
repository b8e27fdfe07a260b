"""Auditing traces and logs. Internal: use ``mcnoma audit`` and ``audit_line``."""
