"""NumPy's arrays as plain pointers. A memoryview costs more than a short vector's loop.

This is the only kernel that needs NumPy's headers. A pointer is valid while its array lives.
"""

cimport cython
cimport numpy as cnp
from cpython.ref cimport PyObject, Py_INCREF, Py_XDECREF
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from eqtr._kernels.basics.common cimport index_t, require_length

cnp.import_array()


cdef extern from *:
    """
    static inline int is_shared(PyObject *array) {
        return Py_REFCNT(array) > 1 || ((PyArrayObject_fields *)array)->weakreflist != NULL;
    }
    """
    bint is_shared(PyObject *array)


cdef double NOTHING = 0  # for an empty memoryview to point to

# NumPy takes longer to make and free a short vector than a kernel takes to fill it. So the latest
# ones are kept, on a ring for each length, and handed out again once nothing else holds them.
cdef enum:
    LONGEST_KEPT = 1024
    RINGS = 31
    RING = 32
    LOOKS = 6

cdef PyObject *kept[RINGS][RING]
cdef int cursors[RINGS]


cdef inline bint is_plain(array, int kind) noexcept:
    return (
        cnp.PyArray_Check(array)
        and cnp.PyArray_TYPE(<cnp.ndarray>array) == kind
        and cnp.PyArray_NDIM(<cnp.ndarray>array) == 1
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>array)
    )


cdef inline index_t length(array) noexcept:
    return cnp.PyArray_DIM(<cnp.ndarray>array, 0)


cdef void *data_of(array) noexcept:
    """Of an array that one of the functions below has made."""
    return cnp.PyArray_DATA(<cnp.ndarray>array)


cdef Span borrow(vector) except *:
    if is_plain(vector, cnp.NPY_DOUBLE):
        return Span(<const double *>data_of(vector), length(vector))
    if vector is None:
        raise TypeError("a kernel expected a vector and was given None")
    cdef const double[::1] view = vector  # raises, unless it is another spelling of the same type
    if view.shape[0] == 0:
        return Span(&NOTHING, 0)
    return Span(&view[0], view.shape[0])


cdef const double *entries(vector, index_t size) except? NULL:
    """Those of a vector that must have this length."""
    cdef Span span = borrow(vector)
    require_length(span.size, size)
    return span.entries


cdef const double *entries_or_null(vector, index_t size) except? NULL:
    if vector is None:
        return NULL
    return entries(vector, size)


cdef double *places(vector, index_t size) except? NULL:
    """The same, to write to. The vector is the kernel's own, or was handed over to it."""
    return <double *>entries(vector, size)


cdef unsigned char *flags(mask, index_t size) except? NULL:
    if not is_plain(mask, cnp.NPY_BOOL):
        raise TypeError("a kernel expected a contiguous vector of booleans")
    require_length(length(mask), size)
    return <unsigned char *>data_of(mask)


cdef const index_t *wide_entries(indices, index_t size) except? NULL:
    if is_plain(indices, cnp.NPY_INTP):
        require_length(length(indices), size)
        return <const index_t *>data_of(indices)
    if indices is None:
        raise TypeError("a kernel expected indices and was given None")
    cdef const index_t[::1] view = indices
    require_length(view.shape[0], size)
    if size == 0:
        return <const index_t *>&NOTHING
    return &view[0]


cdef inline object vector_of(cnp.npy_intp size, int kind):
    return cnp.PyArray_SimpleNew(1, &size, kind)


cdef inline bint is_spare(PyObject *array, index_t size) noexcept:
    """A user's function may have changed its argument's shape or flags."""
    return (
        not is_shared(array)
        and is_plain(<object>array, cnp.NPY_DOUBLE)
        and cnp.PyArray_ISWRITEABLE(<cnp.ndarray>array)
        and length(<object>array) == size
    )


cdef object empty(index_t size):
    if not 0 <= size <= LONGEST_KEPT:
        return vector_of(size, cnp.NPY_DOUBLE)
    cdef PyObject **ring = kept[size % RINGS]
    cdef int place = cursors[size % RINGS]
    for _ in range(LOOKS):
        place = (place + 1) % RING
        if ring[place] == NULL or is_spare(ring[place], size):
            break
    cursors[size % RINGS] = place
    cdef PyObject *old = ring[place]
    if old != NULL and is_spare(old, size):
        return <object>old
    vector = vector_of(size, cnp.NPY_DOUBLE)
    Py_INCREF(vector)
    old, ring[place] = ring[place], <PyObject *>vector
    Py_XDECREF(old)
    return vector


cdef object zeros(index_t size):
    """Long ones take no memory until they are written to."""
    cdef cnp.npy_intp shape = size
    if size > LONGEST_KEPT:
        return cnp.PyArray_ZEROS(1, &shape, cnp.NPY_DOUBLE, 0)
    vector = empty(size)
    memset(data_of(vector), 0, size * sizeof(double))
    return vector


cdef object copy_of(const double *values, index_t size):
    vector = empty(size)
    memcpy(data_of(vector), values, size * sizeof(double))
    return vector


cdef object empty_mask(index_t size):
    return vector_of(size, cnp.NPY_BOOL)


cdef object empty_narrow(index_t size):
    return vector_of(size, cnp.NPY_INT32)


cdef object empty_wide(index_t size):
    return vector_of(size, cnp.NPY_INTP)


cpdef bint is_vector(output, index_t size) noexcept:
    """Whether it is a plain array of that many floats, as a kernel takes them."""
    return cnp.PyArray_CheckExact(output) and is_plain(output, cnp.NPY_DOUBLE) and (
        length(output) == size)


@cython.final
cdef class Arena:
    """Owns arrays for as long as it lives."""

    def __cinit__(self):
        self.arrays = []

    cdef void *keep(self, array) except? NULL:
        self.arrays.append(array)
        return data_of(array)

    cdef double *reals(self, index_t size) except? NULL:
        return <double *>self.keep(empty(size))

    cdef int32_t *narrow(self, index_t size) except? NULL:
        return <int32_t *>self.keep(empty_narrow(size))

    cdef index_t *wide(self, index_t size) except? NULL:
        return <index_t *>self.keep(empty_wide(size))

    cdef int32_t *narrow_filled(self, index_t size, int32_t value) except? NULL:
        cdef int32_t *out = self.narrow(size)
        cdef index_t i
        for i in range(size):
            out[i] = value
        return out

    cdef index_t *wide_zeros(self, index_t size) except? NULL:
        return <index_t *>memset(self.wide(size), 0, size * sizeof(index_t))
