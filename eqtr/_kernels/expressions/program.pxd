cimport cython

from eqtr._kernels.expressions.stack cimport Stack


cdef extern from "program.h" nogil:
    enum:
        LANES, ONE
        VARIABLES, PARAMETERS, WEIGHTS, CONSTANTS, BUFFER
        BLOCK_STEP, SUM_STEP, PRODUCT_STEP, OUTER_STEP

    ctypedef struct Column:
        int space, indexed, start, stride

    ctypedef struct Instruction:
        int operation, result, left, right
        double scale, other
        Column column

    ctypedef struct Sum:
        int target, first, count
        double offset

    ctypedef struct Product:
        int target, outer, inner, guarded
        double scale

    ctypedef struct Outer:
        int weight, first, count, start
        double scale

    ctypedef struct Step:
        int level, kind, first, end, first_lane, lane_end, space


@cython.final
cdef class Data:
    cdef Stack indices, constants, sources, coefficients, tables
    cdef int variable_count, parameter_count, row_count

    cdef Column column(self, int space, const int *places, int stride, int count) except *


@cython.final
cdef class Program:
    cdef Data data
    cdef Stack steps, instructions, sums, products, outers, slots
    cdef Stack initial  # the constant part of the results, if there is one
    cdef int size, temporaries, registers, widest_outer
    cdef bint weighted

    cdef int add_to(self, double *results, x, parameters, weights) except -1
