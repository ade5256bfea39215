cimport cython

from eqtr._kernels.expressions.stack cimport Stack

cdef struct Node:
    int operation
    int left  # for a leaf, its place among the constants, variables or parameters
    int right  # for a unary operation, the same as `left`


@cython.final
cdef class Graph:
    cdef readonly int variable_count, parameter_count
    cdef Stack nodes, numbers, tables

    cdef int add_node(self, int operation, int left, int right) except -1
    cdef int constant(self, double value) except -1
    cdef int unary(self, int operation, int operand) except -1
    cdef int binary(self, int operation, int left, int right) except -1
    cdef int power(self, int base, double exponent) except -1
    cdef int check(self, const int[:] nodes) except -1

    cdef inline Node *node(self, int index) noexcept:
        return <Node *>self.nodes.data + index

    cdef inline double number(self, int index) noexcept:
        return (<double *>self.numbers.data)[(<Node *>self.nodes.data)[index].left]
