"""Sparse QR, and the projections that it and its cheaper stand-ins give."""
