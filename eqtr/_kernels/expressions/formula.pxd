from eqtr._kernels.expressions.chain_rule cimport ChainRule, Value
from eqtr._kernels.expressions.program cimport Column, Program
from eqtr._kernels.expressions.stack cimport Stack

cdef struct Store:
    Value value
    Column column


cdef class Formula(ChainRule):
    cdef Stack nodes, table, lives, free_registers, next_stores
    cdef const double *tables

    cdef int clear(self, const double *tables) except -1
    cdef int make(self, int operation, int left, int right, double scale, double other) except -1
    cdef int enlarge_table(self) except -1
    cdef int load(self, Column column) except -1
    cdef int constant(self, double number) except -1
    cdef int affine(self, double scale, int node, double shift) except -1
    cdef int unary(self, int operation, int operand) except -1
    cdef int binary(self, int operation, int left, int right) except -1
    cdef int power(self, int base, double exponent) except -1
    cdef Value value(self, int node) noexcept
    cdef int node(self, Value value) except -1
    cdef Value plus(self, Value left, Value right) except *
    cdef Value times(self, Value left, Value right, bint guarded=*) except *
    cdef int write(self, Stack stores, Program program) except -1
