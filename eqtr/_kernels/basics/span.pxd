from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport strcmp

from eqtr._kernels.basics.common cimport index_t, require_length


cdef struct Span:
    const double *entries
    index_t size


cdef inline Span borrow(vector) except *:
    """Valid while the vector lives. A memoryview costs more than a short vector's loop."""
    cdef Py_buffer buffer
    PyObject_GetBuffer(vector, &buffer, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef bint plain = buffer.ndim == 1 and strcmp(buffer.format, "d") == 0
    cdef Span span = Span(<const double *>buffer.buf, buffer.len // sizeof(double))
    PyBuffer_Release(&buffer)
    cdef const double[::1] _checked
    if not plain:
        _checked = vector  # raises, unless it is only another spelling of the same type
    return span


cdef inline const double *entries(vector, index_t size) except? NULL:
    """Those of a vector that must have this length."""
    cdef Span span = borrow(vector)
    require_length(span.size, size)
    return span.entries


cdef inline const double *entries_or_null(vector, index_t size) except? NULL:
    return NULL if vector is None else entries(vector, size)


cdef inline double *places(vector, index_t size) except? NULL:
    """The same, to write to. The vector is the kernel's own, or was handed over to it."""
    return <double *>entries(vector, size)
