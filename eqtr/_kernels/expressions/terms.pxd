cimport cython

from eqtr._kernels.expressions.program cimport Data, Sum
from eqtr._kernels.expressions.stack cimport Stack

cdef struct Intermediate:
    int level  # above that of each intermediate that it uses
    int group  # -1 for a combination
    int place  # its lane in the group, or its place among the combinations

cdef struct Combination:
    Sum direct  # of variables, with the constant
    Sum indirect  # of intermediates, by their slots


@cython.final
cdef class Group:
    cdef bytes shape  # nodes, each after its operands
    cdef bint terminal
    cdef int number, input_count, constant_count
    cdef Stack inputs, constants, owners  # lane by lane. An owner is a row, or a slot.


cdef class Terms:
    cdef Data data
    cdef list groups
    cdef Stack intermediates, combinations, rows


cdef inline int slot_of(int intermediate) noexcept:
    """An intermediate's slot in the buffer. The same formula turns a slot into its intermediate."""
    return -2 - intermediate
