from cpython.exc cimport PyErr_CheckSignals

ctypedef Py_ssize_t index_t  # numpy.intp, and SuiteSparse's long integer on 64-bit systems


cdef inline int check_interrupt() except -1 nogil:
    """Let Ctrl-C through. This takes the GIL, so call it only after a few milliseconds of work."""
    with gil:
        PyErr_CheckSignals()
    return 0


cdef inline int require_length(index_t actual, index_t expected) except -1 nogil:
    if actual != expected:
        with gil:
            raise ValueError(f"a kernel expected {expected} entries and was given {actual}")
    return 0


cdef inline double inner_product(const double *left, const double *right,
                                 index_t size) noexcept nogil:
    """In a fixed order, so that no thread count changes its rounding."""
    cdef index_t i, bulk = size - size % 4
    cdef double first = 0, second = 0, third = 0, fourth = 0
    for i in range(0, bulk, 4):
        first += left[i] * right[i]
        second += left[i + 1] * right[i + 1]
        third += left[i + 2] * right[i + 2]
        fourth += left[i + 3] * right[i + 3]
    for i in range(bulk, size):
        first += left[i] * right[i]
    return (first + second) + (third + fourth)


cdef inline const double *first_of(const double[::1] vector) noexcept nogil:
    return &vector[0] if vector.shape[0] else NULL


cdef inline double inner(const double[::1] left, const double[::1] right) noexcept nogil:
    return inner_product(first_of(left), first_of(right), left.shape[0])
