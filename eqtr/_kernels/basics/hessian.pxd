from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef class Hessian:
    cdef readonly index_t size
    cdef readonly SparseMatrix lower
    cdef readonly object diagonal, basis, weights, product
    cdef const double *on_diagonal
    cdef const double[::1] weights_view
    cdef const double[:, ::1] basis_view

    cdef int multiply(self, const double *vector, double *out) except -1 nogil
    cpdef dot(self, vector)
