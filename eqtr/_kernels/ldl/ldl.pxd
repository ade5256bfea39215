from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.ldl.front cimport Front
from eqtr._kernels.ldl.symbolic cimport Analysis


cdef struct Buffer:
    void *data
    size_t capacity  # bytes


cdef class LDL:
    cdef readonly Analysis analysis
    cdef readonly index_t positive, negative, zero, delayed, factor_entries
    cdef readonly double threshold
    cdef bint factored
    # The equilibrated matrix, in elimination order.
    cdef double[::1] entries, diagonal, scale
    # The factors. Front k has rows[row_start[k]:row_start[k + 1]], its pivots first.
    cdef Buffer lower, rows
    cdef index_t[::1] row_start, pivots
    cdef double[::1] inverse, coupling
    # Workspace.
    cdef Front front
    cdef Buffer square, stack
    cdef index_t[::1] local, mapped, waiting, inherited
    cdef double[::1] right_side, solution, correction, gathered

    cdef bint equilibrate(self, const double[::1] hessian, const double[::1] jacobian,
                          const double[::1] diagonal) noexcept nogil
    cdef int decompose(self) except -1 nogil
    cdef void substitute(self, double[::1] vector) noexcept nogil
    cdef double residual(self) noexcept nogil
    cdef double solve_into(self, const double[::1] top, const double[::1] bottom,
                           double[::1] primal, double[::1] dual, double goal) except -1 nogil
