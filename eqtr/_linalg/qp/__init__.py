"""Sparse quadratic programs, convex or not, on the KKT solver."""
