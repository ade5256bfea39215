from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport Arena
from eqtr._kernels.basics.sparse cimport SparseMatrix
from eqtr._kernels.ldl.factors cimport Layout


cdef class Analysis:
    cdef readonly index_t size, variables, fronts, widest
    cdef readonly double operations, factor_entries
    cdef readonly SparseMatrix hessian, jacobian
    cdef Layout layout
    cdef Arena arena  # what the layout points to

    cpdef bint fits(self, SparseMatrix hessian, SparseMatrix jacobian) except -1
