"""Schedule and audit slots in process, exactly as the server does."""

import sys

from mcnoma_service.api import allocate, audit

__all__ = ["allocate", "audit"]

sys.modules[f"{__name__}._api"] = sys.modules[__name__]  # where pickles look for these
