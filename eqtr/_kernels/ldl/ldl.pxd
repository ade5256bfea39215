from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.ldl.factors cimport Factors, Loops
from eqtr._kernels.ldl.symbolic cimport Analysis


cdef class LDL:
    cdef readonly Analysis analysis
    cdef readonly index_t positive, negative, zero, factor_entries
    cdef readonly bint stopped
    cdef bint factored
    cdef Factors factors
    cdef const Loops *loops
    cdef object memory

    cdef int require_factors(self) except -1
    cdef int decompose(self, bint may_stop) except -1 nogil
    cdef double solve_into(self, const double *top, const double *bottom, double *primal,
                           double *dual, double goal) except -1 nogil
