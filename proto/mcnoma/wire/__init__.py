"""Problems and results as bytes: the codec, transport settings and the trace format."""
