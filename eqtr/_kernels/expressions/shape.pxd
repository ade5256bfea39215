cimport cython

from eqtr._kernels.expressions.chain_rule cimport Value
from eqtr._kernels.expressions.formula cimport Formula
from eqtr._kernels.expressions.program cimport Data
from eqtr._kernels.expressions.stack cimport Stack
from eqtr._kernels.expressions.terms cimport Group


@cython.final
cdef class Shape(Formula):
    cdef Value output
    cdef Stack slopes, pairs  # entries, by the positions of inputs
    cdef bint has_choice
    cdef Stack parts, results, result_places

    cdef int derive(self, Group group, Data data) except -1
    cdef int take_results(self) except -1
