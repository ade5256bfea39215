"""A growing array of C items."""

cimport cython
from libc.limits cimport INT_MAX
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

import numpy as np


@cython.final
cdef class Stack:
    """It holds fewer than 2**31 items, so an `int` can index any stack."""

    def __cinit__(self, Py_ssize_t item_size):
        self.item_size = item_size

    def __dealloc__(self):
        free(self.data)

    cdef int reserve(self, Py_ssize_t count) except -1:
        if count >= INT_MAX:
            raise MemoryError("The model or its derivatives have more than 2**31 parts.")
        cdef Py_ssize_t capacity = min(max(2 * self.capacity, count + 8), INT_MAX)
        cdef void *larger = realloc(self.data, capacity * self.item_size)
        if larger == NULL:
            raise MemoryError("There is not enough memory for the model and its derivatives.")
        self.data, self.capacity = <char *>larger, capacity
        return 0

    cdef int fill(self, Py_ssize_t count, int byte) except -1:
        """Start again, with `count` items made of one byte."""
        self.count = 0
        memset(self.grow(count), byte, count * self.item_size)
        return 0

    cdef array(self, dtype):
        cdef unsigned char[::1] copy = np.empty(self.count * self.item_size, np.uint8)
        if self.count:
            memcpy(&copy[0], self.data, copy.shape[0])
        return copy.base.view(dtype)
