"""Expression graphs as problems with exact sparse derivatives, and the tracing of NumPy code."""
