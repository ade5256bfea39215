from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef class NormalFactor:
    cdef readonly SparseMatrix matrix
    cdef readonly double shift, leak
    cdef readonly bint singular
    cdef readonly index_t work  # roughly the operations in one pass of refinement
    cdef double[::1] residual, correction, null_sample, null_part, leftover

    cdef int solve(self, double[::1] vector) except -1 nogil
    cdef int prepare(self, index_t entries) except -1
    cdef int filter(self, double[::1] vector, double tolerance, double weight) except -1 nogil
    cdef double keep_range_part(self, double[::1] vector) except -1
    cdef int solve_with_care(self, bint filter_first) except -1 nogil
    cdef double refine(self, double[::1] point, const double[::1] target, double[::1] multipliers,
                       double accuracy) except -1 nogil
