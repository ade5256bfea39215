"""Projectors and the KKT solver, built on the kernels."""
