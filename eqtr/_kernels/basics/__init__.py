"""Vectors, sparse matrices and limits."""
