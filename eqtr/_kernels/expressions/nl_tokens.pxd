cimport cython


@cython.final
cdef class Tokens:
    cdef bytes content
    cdef const unsigned char *first
    cdef const unsigned char *next
    cdef const unsigned char *end
    cdef bint binary, swapped, short_operators
    cdef size_t records

    cdef fail(self, str reason)
    cdef bint at_end(self) noexcept
    cdef int letter(self) except -1
    cdef int integer(self) except? -1
    cdef int short_integer(self) except? -1
    cdef int operator_code(self) except? -1
    cdef int within(self, Py_ssize_t low, Py_ssize_t end, str what) except? -1
    cdef double real(self) except? -1
    cdef bytes word(self)
    cdef bytes text(self)
    cdef int end_record(self) except -1
    cdef int _take(self, void *value, Py_ssize_t size) except -1
    cdef const unsigned char *_field(self, str what) except NULL
    cdef _unexpected(self, const unsigned char *start, str what)
