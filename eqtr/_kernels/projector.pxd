from .common cimport index_t
from .sparse cimport SparseMatrix


cdef class NormalFactor:
    cdef readonly SparseMatrix matrix
    cdef readonly double shift, leak
    cdef readonly bint singular
    cdef double[::1] null_sample, null_part

    cdef int solve(self, double[::1] vector) except -1 nogil
    cdef int probe(self) except -1
    cdef double remove_null_part(self, double[::1] vector, double tolerance) except -1 nogil


cdef class Projector:
    cdef readonly SparseMatrix jacobian
    cdef readonly double factor_seconds
    cdef readonly index_t work  # roughly the operations in one projection
    cdef NormalFactor normal, weighted
    cdef index_t known_rank
    cdef double[::1] row_scale, weighted_scale, residual, correction

    cdef int require_factor(self) except -1
    cdef int project_in_place(self, double[::1] vector, double accuracy) except -1 nogil
    cdef int refine(self, NormalFactor normal, double[::1] point, const double[::1] target,
                    double[::1] multipliers, double accuracy) except -1 nogil
    cdef int factor_weighted(self) except -1
