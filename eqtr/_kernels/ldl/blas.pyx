"""SciPy's BLAS, in a module of its own so that only wide fronts pay for importing it."""

from scipy.linalg.cython_blas cimport dgemm, dgemv


def addresses():
    return <size_t><void *>dgemm, <size_t><void *>dgemv
