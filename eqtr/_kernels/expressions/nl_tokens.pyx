"""The letters and numbers of an .nl file's body, from its text form or its binary forms."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals, PyErr_Clear
from libc.limits cimport INT_MAX
from libc.stdint cimport int16_t, int32_t


cdef extern from "Python.h":
    # Unlike strtod, it ignores the locale.
    double PyOS_string_to_double(const char *text, char **stop, void *overflow_error)


cdef extern from "decimal.h":
    const unsigned char *read_decimal(const unsigned char *text, double *value)


cdef inline bint is_blank(unsigned char character) noexcept:
    return character == c" " or character == c"\t"


cdef inline bint is_line_end(unsigned char character) noexcept:
    return character == c"\n" or character == c"\r"


cdef inline bint ends_field(unsigned char character) noexcept:
    return is_blank(character) or is_line_end(character) or character == c"#"


@cython.final
cdef class Tokens:
    """A cursor that raises ValueError, with its place, for anything but what is asked for.

    A record is a line of a text file. Scans of text stop at the NUL that ends any `bytes`.
    """

    def __init__(
        self, bytes content not None, Py_ssize_t start, bint binary, bint swapped,
        bint short_operators,
    ):
        if not 0 < start <= len(content):
            raise ValueError("start is outside the content.")
        self.content = content
        self.first = content
        self.next = self.first + start
        self.end = self.first + len(content)
        self.binary, self.swapped, self.short_operators = binary, swapped, short_operators

    cdef fail(self, str reason):
        cdef Py_ssize_t offset = self.next - self.first
        if self.binary:
            raise ValueError(f"byte {offset}: {reason}")
        line = 1 + (self.content.count(b"\n", 0, offset) or self.content.count(b"\r", 0, offset))
        raise ValueError(f"line {line}: {reason}")

    cdef bint at_end(self) noexcept:
        """Move to the next record, and tell whether there is none."""
        while not self.binary and (is_blank(self.next[0]) or is_line_end(self.next[0])):
            self.next += 1
        return self.next == self.end

    cdef int any_letter(self) except -1:
        if self.at_end():
            self.fail("the file is cut off.")
        self.next += 1
        return (self.next - 1)[0]

    cdef int any_integer(self) except? -1:
        cdef int32_t stored = 0
        cdef long long value = 0
        if self.binary:
            self._take(&stored, 4)
            return stored
        cdef const unsigned char *start = self._field("a whole number")
        cdef const unsigned char *digits = start + (start[0] == c"-" or start[0] == c"+")
        self.next = digits
        while c"0" <= self.next[0] <= c"9" and value <= INT_MAX:
            value = 10 * value + (self.next[0] - c"0")
            self.next += 1
        if self.next == digits or value > INT_MAX or not ends_field(self.next[0]):
            self._unexpected(start, "a whole number")
        return <int>(-value if start[0] == c"-" else value)

    cdef int short_integer(self) except? -1:
        cdef int16_t stored = 0
        if not self.binary:
            return self.integer()
        self._take(&stored, 2)
        return stored

    cdef int refuse(self, int value, Py_ssize_t low, Py_ssize_t end, str what) except -1:
        allowed = f"it must be from {low} to {end - 1}" if low < end else "the header has none"
        self.fail(f"{what} is {value}, but {allowed}.")

    cdef double real(self) except? -1:
        cdef double value = 0
        cdef const unsigned char *start
        cdef char *stop
        if self.binary:
            self._take(&value, 8)
        else:
            start = self._field("a number")
            self.next = read_decimal(start, &value)
            if self.next != NULL and ends_field(self.next[0]):
                return value
            value = PyOS_string_to_double(<const char *>start, &stop, NULL)
            self.next = <const unsigned char *>stop
            if self.next == start or not ends_field(self.next[0]):
                PyErr_Clear()
                self._unexpected(start, "a number")
        if value != value:
            self.fail("a number is NaN.")
        return value

    cdef bytes word(self):
        cdef const unsigned char *start
        cdef int length
        if self.binary:
            length = self.within(1, 1024, "the length of a name")
            if length > self.end - self.next:
                self.fail("the file is cut off.")
            start = self.next
            self.next += length
        else:
            start = self._field("a name")
            while self.next < self.end and not ends_field(self.next[0]):
                self.next += 1
        return start[:self.next - start]

    cdef bytes text(self):
        """A string argument: its length, a colon unless the file is binary, and its bytes."""
        cdef const unsigned char *start = self.next
        cdef long long length = self.integer() if self.binary else 0
        if not self.binary:
            while c"0" <= self.next[0] <= c"9" and length <= INT_MAX:
                length = 10 * length + (self.next[0] - c"0")
                self.next += 1
            if self.next == start or self.next[0] != c":":
                self._unexpected(start, "a string's length and a colon")
            self.next += 1
        if not 0 <= length <= self.end - self.next:
            self.fail("the file is cut off.")
        self.next += length
        return (self.next - length)[:length]

    cdef int any_record_end(self) except -1:
        self.records += 1
        if self.records % 65536 == 0:
            PyErr_CheckSignals()
        if self.binary:
            return 0
        while is_blank(self.next[0]):
            self.next += 1
        if self.next[0] == c"#":
            while self.next < self.end and not is_line_end(self.next[0]):
                self.next += 1
        if not is_line_end(self.next[0]):
            self._unexpected(self.next, "the end of the line")
        self.at_end()
        return 0

    cdef int _take(self, void *value, Py_ssize_t size) except -1:
        cdef Py_ssize_t k
        if size > self.end - self.next:
            self.fail("the file is cut off.")
        for k in range(size):
            (<unsigned char *>value)[k] = self.next[size - 1 - k if self.swapped else k]
        self.next += size
        return 0

    cdef const unsigned char *_field(self, str what) except NULL:
        while is_blank(self.next[0]):
            self.next += 1
        if self.next == self.end or ends_field(self.next[0]):
            self._unexpected(self.next, what)
        return self.next

    cdef _unexpected(self, const unsigned char *start, str what):
        cdef const unsigned char *stop = start
        while stop < self.end and stop < start + 40 and not ends_field(stop[0]):
            stop += 1
        if stop == self.end and is_line_end((stop - 1)[0]):
            self.fail("the file is cut off.")
        if stop == self.end:
            self.fail("the file is cut off: its last line has no line end.")
        found = repr(start[:stop - start].decode("latin-1")) if stop > start else "nothing"
        self.fail(f"expected {what}, but found {found}.")
