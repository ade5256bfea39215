"""Run programs. A run keeps no state, so any number of threads can share one."""

cimport cython
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from eqtr._kernels.basics.span cimport copy_of, data_of, empty, is_vector

import numpy as np


cdef extern from "program.h" nogil:
    ctypedef struct Machine:
        const Instruction *instructions
        const Sum *sums
        const Product *products
        const Outer *outers
        const int *indices
        const int *sources
        const int *slots
        const double *coefficients
        const double *tables
        const double *spaces[5]
        double *buffer
        double *scratch
        const double **registers

    void run_steps(const Machine *machine, const Step *steps, Py_ssize_t count)


@cython.final
cdef class Data:
    """What the programs for one function's values and derivatives have in common."""

    def __cinit__(self):
        self.indices, self.constants = Stack(sizeof(int)), Stack(sizeof(double))

    cdef Column column(self, int space, const int *places, int stride, int count) except *:
        """Every `stride`-th of `places`. Evenly spaced ones need no indices."""
        cdef Py_ssize_t lane, step = <Py_ssize_t>places[stride] - places[0] if count > 1 else 1
        for lane in range(count):
            if places[lane * stride] != places[0] + lane * step:
                break
        else:
            return Column(space, False, places[0], step)
        cdef int *indices = <int *>self.indices.grow(count)
        for lane in range(count):
            indices[lane] = places[lane * stride]
        return Column(space, True, self.indices.count - count, 0)


cdef object vector(str name, values, Py_ssize_t size):
    if is_vector(values, size):
        return values
    array = np.array(values, float, order="C", ndmin=1)
    if array.ndim != 1 or len(array) != size:
        raise ValueError(f"{name} has shape {array.shape}, but the model needs ({size},).")
    return array


@cython.final
cdef class Program:
    def __cinit__(self, Data data not None):
        self.data = data
        self.steps, self.instructions = Stack(sizeof(Step)), Stack(sizeof(Instruction))
        self.sums, self.products = Stack(sizeof(Sum)), Stack(sizeof(Product))
        self.outers, self.slots = Stack(sizeof(Outer)), Stack(sizeof(int))
        self.initial = Stack(sizeof(double))

    def run(self, x, parameters, weights=None, Program other=None, other_weights=None):
        """The results, plus those of another program of the same size.

        A program for a Hessian needs the weight of each row.
        """
        if other is not None and other.size != self.size:
            raise ValueError("The two programs have different sizes.")
        cdef int spare = max(self.temporaries, 0 if other is None else other.temporaries)
        array = empty(<Py_ssize_t>spare + self.size)
        cdef double *results = <double *>data_of(array) + spare
        if self.initial.count:
            memcpy(results, self.initial.data, self.size * sizeof(double))
        elif self.size:
            memset(results, 0, self.size * sizeof(double))
        self.add_to(results, x, parameters, weights)
        if other is not None:
            other.add_to(results, x, parameters, other_weights)
        return copy_of(results, self.size) if spare else array

    cdef int add_to(self, double *results, x, parameters, weights) except -1:
        cdef Data data = self.data
        cdef Machine machine
        point = vector("x", x, data.variable_count)
        machine.spaces[VARIABLES] = <const double *>data_of(point)
        if data.parameter_count:
            given = vector("parameters", parameters, data.parameter_count)
            machine.spaces[PARAMETERS] = <const double *>data_of(given)
        if self.weighted:
            multipliers = vector("y", weights, data.row_count)
            machine.spaces[WEIGHTS] = <const double *>data_of(multipliers)
        machine.spaces[CONSTANTS] = data.constants.reals()
        machine.spaces[BUFFER] = machine.buffer = results
        machine.instructions = <Instruction *>self.instructions.data
        machine.sums, machine.outers = <Sum *>self.sums.data, <Outer *>self.outers.data
        machine.products = <Product *>self.products.data
        machine.indices, machine.slots = data.indices.integers(), self.slots.integers()
        machine.sources, machine.coefficients = data.sources.integers(), data.coefficients.reals()
        machine.tables = data.tables.reals()

        cdef size_t numbers = max(<size_t>LANES * self.registers, <size_t>self.widest_outer)
        cdef char *memory = <char *>malloc(64 + 8 * (numbers + self.registers))
        if memory == NULL:
            raise MemoryError
        machine.scratch = <double *>(memory + 64 - <size_t>memory % 64)  # on a cache line
        machine.registers = <const double **>(machine.scratch + numbers)
        with nogil:
            if self.temporaries:
                memset(results - self.temporaries, 0, self.temporaries * sizeof(double))
                results[ONE] = 1
            run_steps(&machine, <Step *>self.steps.data, self.steps.count)
        free(memory)
        return 0
