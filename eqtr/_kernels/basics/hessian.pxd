from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef class Hessian:
    cdef readonly index_t size
    cdef readonly SparseMatrix lower
    cdef readonly object diagonal, basis, weights, product
    cdef const double[::1] diagonal_view, weights_view
    cdef const double[:, ::1] basis_view

    cdef int multiply(self, const double[::1] vector, double[::1] out) except -1 nogil
