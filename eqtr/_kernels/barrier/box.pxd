from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport Arena


cdef class Box:
    cdef readonly index_t size, count
    cdef readonly object index, sign, bound  # gap = sign * (x[index] - bound)
    cdef Arena arena
    cdef index_t *variable
    cdef double *side
    cdef double *limit
    cdef double *damping
    cdef const double *lower
    cdef const double *upper

    cpdef double value(self, gaps) except? -1
    cpdef gradient(self, gradient, gaps, double barrier, excess=*)
    cpdef curvature(self, gaps, duals)
    cpdef double longest_step(self, gaps, step, double fraction) except? -1
    cpdef tuple survey(self, variables, gaps, gradient, step, double barrier, double fraction)
    cpdef tuple advance(self, variables, gaps, step, double length)
    cpdef reset_slacks(self, variables, gaps, values, shares)
    cpdef advance_duals(self, gaps, duals, step, new_gaps, double barrier, double fraction,
                        excess=*)
    cpdef tuple errors(self, lagrangian_gradient, gaps, duals, lengths=*)


cpdef double longer(double length) noexcept
