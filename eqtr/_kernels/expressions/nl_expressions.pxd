cimport cython

from eqtr._kernels.expressions.graph cimport Graph
from eqtr._kernels.expressions.nl_tokens cimport Tokens
from eqtr._kernels.expressions.stack cimport Stack


@cython.final
cdef class Expressions:
    cdef Tokens tokens
    cdef Graph graph
    cdef Stack pending
    cdef int[::1] definitions  # the node of each defined variable, or -1
    cdef dict functions  # the name of each imported function, by its number
    cdef list calls, open_calls
    cdef Stack depths  # of the calls beneath each node

    cdef int read(self) except -1
    cdef int read_variable(self) except -1
