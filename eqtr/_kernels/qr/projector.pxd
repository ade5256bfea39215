from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.qr.normal_factor cimport NormalFactor
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef class Projector:
    cdef readonly SparseMatrix jacobian
    cdef readonly double factor_seconds
    cdef public object deadline  # that conjugate gradients heed, or None
    cdef NormalFactor normal, weighted
    cdef index_t known_rank
    cdef double[::1] row_scale
    cdef double common_scale
    cdef object metric, metric_hessian
    cdef bint metric_won  # the last conjugate gradients ended soonest with it

    cdef int require_factor(self) except -1
    cdef int factor_weighted(self, dependent) except -1
