from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport strcmp

from eqtr._kernels.basics.common cimport index_t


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
