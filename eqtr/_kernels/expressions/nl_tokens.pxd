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
    cdef int any_letter(self) except -1
    cdef int any_integer(self) except? -1
    cdef int short_integer(self) except? -1
    cdef int refuse(self, int value, Py_ssize_t low, Py_ssize_t end, str what) except -1
    cdef double real(self) except? -1
    cdef bytes word(self)
    cdef bytes text(self)
    cdef int any_record_end(self) except -1
    cdef int _take(self, void *value, Py_ssize_t size) except -1
    cdef const unsigned char *_field(self, str what) except NULL
    cdef _unexpected(self, const unsigned char *start, str what)

    # Each of these reads the usual text form at once, and leaves any other to its `any_` twin.

    cdef inline int letter(self) except -1:
        if self.next == self.end or self.next[0] <= c" ":
            return self.any_letter()
        self.next += 1
        return (self.next - 1)[0]

    cdef inline int integer(self) except? -1:
        cdef const unsigned char *stop = self.next
        cdef int value = 0
        while not self.binary and c"0" <= stop[0] <= c"9" and stop < self.next + 9:
            value = 10 * value + (stop[0] - c"0")
            stop += 1
        if stop == self.next or not (stop[0] == c"\n" or stop[0] == c" " or stop[0] == c"\t"):
            return self.any_integer()
        self.next = stop
        return value

    cdef inline int end_record(self) except -1:
        if self.binary or self.next[0] != c"\n" or self.next[1] <= c" " or (
            self.records % 65536 == 65535
        ):
            return self.any_record_end()
        self.records += 1
        self.next += 1
        return 0

    cdef inline int operator_code(self) except? -1:
        return self.short_integer() if self.short_operators else self.integer()

    cdef inline int within(self, Py_ssize_t low, Py_ssize_t end, str what) except? -1:
        cdef int value = self.integer()
        return value if low <= value < end else self.refuse(value, low, end, what)
