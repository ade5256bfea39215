from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport Arena
from eqtr._kernels.ldl.factors cimport Factors, Loops
from eqtr._kernels.ldl.symbolic cimport Analysis


cdef class LDL:
    cdef readonly Analysis analysis
    cdef readonly index_t positive, negative, zero, factor_entries
    cdef readonly bint stopped
    cdef bint factored
    cdef Factors factors
    cdef const Loops *loops
    cdef Arena arena

    cpdef tuple factor(self, hessian, jacobian, diagonal, bint may_stop=*)
    cpdef double least_pivot(self) except? -1
    cpdef tuple solve(self, top, bottom, double goal=*)
    cdef int require_factors(self) except -1
    cdef int decompose(self, bint may_stop) except -1 nogil
    cdef double solve_into(self, const double *top, const double *bottom, double *primal,
                           double *dual, double goal) except -1 nogil
