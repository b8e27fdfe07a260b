"""Schedule and audit slots in process, exactly as the server does."""

from mcnoma.renamed import keep_importable
from mcnoma_service.api import allocate, audit

__all__ = ["allocate", "audit"]

keep_importable(__name__, "_api")
