from libc.stdint cimport int32_t

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport Arena
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef class Graph:
    cdef readonly SparseMatrix hessian, jacobian
    cdef readonly index_t nodes, edges
    cdef Arena arena
    cdef int32_t *node_of  # for each row
    cdef index_t *start
    cdef int32_t *neighbours

    cdef int pair_rows(self) except -1
    cdef int connect(self) except -1
