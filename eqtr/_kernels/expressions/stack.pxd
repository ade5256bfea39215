cimport cython


@cython.final
cdef class Stack:
    cdef char *data
    cdef Py_ssize_t count, capacity, item_size

    cdef int reserve(self, Py_ssize_t count) except -1
    cdef int fill(self, Py_ssize_t count, int byte) except -1
    cdef array(self, dtype)

    cdef inline void *grow(self, Py_ssize_t extra) except NULL:
        """The first of `extra` new items. Earlier pointers into the stack become invalid."""
        if self.count + extra >= self.capacity:
            self.reserve(self.count + extra)
        self.count += extra
        return self.data + (self.count - extra) * self.item_size

    cdef inline int push_integer(self, int value) except -1:
        (<int *>self.grow(1))[0] = value
        return 0

    cdef inline int push_real(self, double value) except -1:
        (<double *>self.grow(1))[0] = value
        return 0

    cdef inline int *integers(self) noexcept:
        return <int *>self.data

    cdef inline double *reals(self) noexcept:
        return <double *>self.data
