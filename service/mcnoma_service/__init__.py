"""Schedule and audit slots in process, exactly as the server does."""

from mcnoma_service._api import allocate, audit

__all__ = ["allocate", "audit"]
