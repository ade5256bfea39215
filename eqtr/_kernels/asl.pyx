"""Values and derivatives of an .nl model, from the AMPL Solver Library."""

from libc.math cimport NAN
from libc.stddef cimport ptrdiff_t

import numpy as np


cdef extern from "asl_shim.h" nogil:
    ctypedef enum nl_outcome:
        NL_DONE, NL_UNDEFINED, NL_NO_MEMORY, NL_FAILED
    ctypedef enum nl_function:
        NL_OBJECTIVE, NL_GRADIENT, NL_CONSTRAINTS, NL_JACOBIAN, NL_HESSIAN
    ctypedef struct nl_model:
        ptrdiff_t n, m, jacobian_size, hessian_size

    void nl_initialize()
    nl_outcome nl_open(nl_model *model, const char *stub)
    void nl_close(nl_model *model)
    void nl_jacobian_structure(const nl_model *model, ptrdiff_t *rows, ptrdiff_t *columns)
    void nl_hessian_structure(const nl_model *model, ptrdiff_t *rows, ptrdiff_t *columns)
    nl_outcome nl_evaluate(
        nl_model *model, nl_function function, const double *x, const double *y, double weight,
        double *values,
    )

nl_initialize()


cdef int check(nl_outcome outcome) except -1:
    if outcome == NL_NO_MEMORY:
        raise MemoryError("The AMPL Solver Library ran out of memory.")
    if outcome == NL_FAILED:
        raise RuntimeError("The AMPL Solver Library failed on this model.")
    return 0


cdef vector(str name, values, Py_ssize_t size):
    array = np.ascontiguousarray(values, float)
    if array.shape != (size,):
        raise ValueError(f"{name} has shape {array.shape}, but the model needs ({size},).")
    return array


cdef class Evaluator:
    """The model in `stub`.nl, a file of `nl_body`'s making. What is undefined at x is NaN."""

    cdef nl_model model

    def __cinit__(self, const char *stub):
        cdef nl_outcome outcome
        with nogil:
            outcome = nl_open(&self.model, stub)
        check(outcome)

    def __dealloc__(self):
        with nogil:
            nl_close(&self.model)

    def jacobian_structure(self):
        indices = np.empty((2, self.model.jacobian_size), np.intp)
        cdef ptrdiff_t[:, ::1] view = indices
        if indices.size:
            nl_jacobian_structure(&self.model, &view[0, 0], &view[1, 0])
        return tuple(indices)

    def hessian_structure(self):
        indices = np.empty((2, self.model.hessian_size), np.intp)
        cdef ptrdiff_t[:, ::1] view = indices
        if indices.size:
            nl_hessian_structure(&self.model, &view[0, 0], &view[1, 0])
        return tuple(indices)

    def objective(self, x):
        cdef double value = 0
        self.evaluate(NL_OBJECTIVE, x, NULL, 0, &value, 1)
        return value

    def gradient(self, x):
        return self.array(NL_GRADIENT, x, NULL, 0, self.model.n)

    def constraints(self, x):
        return self.array(NL_CONSTRAINTS, x, NULL, 0, self.model.m)

    def jacobian(self, x):
        return self.array(NL_JACOBIAN, x, NULL, 0, self.model.jacobian_size)

    def hessian(self, x, y, double weight):
        cdef const double[::1] view = vector("y", y, self.model.m)
        cdef const double *multipliers = &view[0] if self.model.m else NULL
        return self.array(NL_HESSIAN, x, multipliers, weight, self.model.hessian_size)

    cdef array(self, nl_function function, x, const double *y, double weight, Py_ssize_t size):
        values = np.zeros(size)
        cdef double[::1] view = values
        if size:
            self.evaluate(function, x, y, weight, &view[0], size)
        return values

    cdef int evaluate(
        self, nl_function function, x, const double *y, double weight, double *values,
        Py_ssize_t size,
    ) except -1:
        cdef const double[::1] point = vector("x", x, self.model.n)
        cdef nl_outcome outcome
        cdef Py_ssize_t k
        with nogil:
            outcome = nl_evaluate(&self.model, function, &point[0], y, weight, values)
            if outcome == NL_UNDEFINED:
                for k in range(size):
                    values[k] = NAN
        return check(outcome)
