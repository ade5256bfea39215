from eqtr._kernels.expressions.chain_rule cimport ChainRule
from eqtr._kernels.expressions.program cimport Program
from eqtr._kernels.expressions.stack cimport Stack


cdef class Network(ChainRule):
    cdef Program program
    cdef Stack rows, columns  # the entries, with repeats. A product's target >= 0 is one of them.
    cdef Stack constants  # products that are known already
    cdef dict triangles

    cdef int new_temporaries(self, int count) except 0
    cdef int add_entry(self, int row, int column) except -1
    cdef int shorten(self, Stack seeds) except -1
    cdef int drop_unused_products(self) except -1
