from libc.stdint cimport int32_t

from eqtr._kernels.basics.common cimport index_t


cdef struct Span:
    const double *entries
    index_t size


cdef Span borrow(vector) except *
cdef const double *entries(vector, index_t size) except? NULL
cdef const double *entries_or_null(vector, index_t size) except? NULL
cdef double *places(vector, index_t size) except? NULL
cdef unsigned char *flags(mask, index_t size) except? NULL
cdef const index_t *wide_entries(indices, index_t size) except? NULL
cdef void *data_of(array) noexcept
cpdef bint is_vector(output, index_t size) noexcept

cdef object empty(index_t size)
cdef object zeros(index_t size)
cdef object copy_of(const double *values, index_t size)
cdef object empty_mask(index_t size)
cdef object empty_narrow(index_t size)
cdef object empty_wide(index_t size)


cdef class Arena:
    cdef list arrays

    cdef void *keep(self, array) except? NULL
    cdef double *reals(self, index_t size) except? NULL
    cdef int32_t *narrow(self, index_t size) except? NULL
    cdef index_t *wide(self, index_t size) except? NULL
    cdef int32_t *narrow_filled(self, index_t size, int32_t value) except? NULL
    cdef index_t *wide_zeros(self, index_t size) except? NULL
