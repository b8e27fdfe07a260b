"""Records of what happened, the report as a fold over them, and figures."""
