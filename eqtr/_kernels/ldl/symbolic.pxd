from libc.stdint cimport int32_t

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.sparse cimport SparseMatrix
from eqtr._kernels.ldl.factors cimport Layout


cdef class Analysis:
    cdef readonly index_t size, variables, fronts, widest
    cdef readonly double operations, factor_entries
    cdef readonly SparseMatrix hessian, jacobian
    cdef Layout layout
    cdef int32_t[::1] shapes, position, borders, targets, slots  # what the layout points to
