from libc.stdint cimport int32_t

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef class Tree:
    cdef readonly SparseMatrix hessian, jacobian
    cdef readonly double operations
    cdef index_t size, nodes
    # Nodes are numbered in their order of elimination.
    cdef int32_t[::1] node_of, rows, first_row  # each row's node, and the rows sorted by node
    cdef int32_t[::1] parent, border  # how many rows of later nodes each node's columns have
    cdef index_t[::1] start  # for each row, the earlier nodes in which it has entries
    cdef int32_t[::1] earlier

    cdef int sort_rows(self) except -1
    cdef int list_earlier_nodes(self) except -1
    cdef int grow(self) except -1
