from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef class Analysis:
    cdef readonly index_t size, variables, fronts, widest
    cdef readonly double operations, factor_entries
    cdef readonly SparseMatrix hessian, jacobian
    # Below, all numbering is by position in the elimination order; `order` leads back.
    cdef index_t[::1] order, first_pivot, parent, border_start, border
    cdef index_t[::1] column_start, entry_row  # the strict lower triangle
    cdef index_t[::1] entry_source, diagonal_source  # places in (Hessian values, Jacobian values)
