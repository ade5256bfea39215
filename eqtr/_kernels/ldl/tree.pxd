from libc.stdint cimport int32_t

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport Arena
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef class Tree:
    cdef readonly SparseMatrix hessian, jacobian
    cdef readonly double operations
    cdef index_t size, nodes
    cdef Arena arena
    # Nodes are numbered in their order of elimination.
    cdef int32_t *node_of  # each row's
    cdef int32_t *rows  # sorted by node
    cdef int32_t *first_row
    cdef int32_t *parent
    cdef int32_t *border  # how many rows of later nodes each node's columns have
    cdef index_t *start  # for each row, the earlier nodes in which it has entries
    cdef int32_t *earlier

    cdef int plant(self, SparseMatrix hessian, SparseMatrix jacobian, const int32_t *group_of,
                   const int32_t *rank, index_t nodes) except -1
    cdef int sort_rows(self) except -1
    cdef int list_earlier_nodes(self) except -1
    cdef int grow(self) except -1
