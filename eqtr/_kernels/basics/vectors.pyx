"""Arithmetic that costs less than NumPy's on short vectors and starts no threads on long ones."""

from libc.math cimport isfinite, sqrt

from eqtr._kernels.basics.common cimport index_t, inner_product, require_length
from eqtr._kernels.basics.reductions cimport largest_magnitude, magnitude_sum
from eqtr._kernels.basics.span cimport Span, borrow, copy_of, data_of, empty, entries, wide_entries


cpdef double dot(left, right) except? -1:
    cdef Span span = borrow(left)
    return inner_product(span.entries, entries(right, span.size), span.size)


cpdef double norm(vector) except? -1:
    return sqrt(dot(vector, vector))


cpdef double sum_norm(vector) except? -1:
    cdef Span span = borrow(vector)
    return magnitude_sum(span.entries, span.size)


cpdef double max_norm(vector) except? -1:
    """The largest magnitude: zero for an empty vector, NaN if any entry is NaN."""
    cdef Span span = borrow(vector)
    return largest_magnitude(span.entries, span.size)


cpdef bint all_finite(vector) except -1:
    return isfinite(max_norm(vector)) != 0


cpdef bint equal(left, right) except -1:
    cdef Span first = borrow(left)
    cdef const double *second = entries(right, first.size)
    cdef index_t i
    for i in range(first.size):
        if first.entries[i] != second[i]:
            return False
    return True


cpdef copied(vector):
    cdef Span span = borrow(vector)
    return copy_of(span.entries, span.size)


cpdef filled(index_t size, double value):
    return joined(value, size, 0.0, 0)


cpdef joined(top, index_t top_size, bottom, index_t bottom_size):
    """One vector from two parts, each a vector or a number to repeat."""
    if min(top_size, bottom_size) < 0:
        raise ValueError("a part cannot have a negative size")
    result = empty(top_size + bottom_size)
    fill(<double *>data_of(result), top_size, top)
    fill(<double *>data_of(result) + top_size, bottom_size, bottom)
    return result


cdef int fill(double *out, index_t size, part) except -1:
    cdef index_t i
    cdef double number
    cdef const double *given
    if isinstance(part, (float, int)):
        number = part
        for i in range(size):
            out[i] = number
    else:
        given = entries(part, size)
        for i in range(size):
            out[i] = given[i]
    return 0


cpdef axpy(start, double length, direction):
    """start + length * direction."""
    cdef Span first = borrow(start)
    cdef const double *second = entries(direction, first.size)
    cdef index_t i
    result = empty(first.size)
    cdef double *out = <double *>data_of(result)
    for i in range(first.size):
        out[i] = first.entries[i] + length * second[i]
    return result


cpdef times(double factor, vector):
    cdef Span span = borrow(vector)
    cdef index_t i
    result = empty(span.size)
    cdef double *out = <double *>data_of(result)
    for i in range(span.size):
        out[i] = factor * span.entries[i]
    return result


cpdef product(left, right):
    """Entry by entry."""
    cdef Span first = borrow(left)
    cdef const double *second = entries(right, first.size)
    cdef index_t i
    result = empty(first.size)
    cdef double *out = <double *>data_of(result)
    for i in range(first.size):
        out[i] = first.entries[i] * second[i]
    return result


cpdef clipped(vector, lower, upper):
    """A NaN stays one."""
    cdef Span span = borrow(vector)
    cdef const double *low = entries(lower, span.size)
    cdef const double *high = entries(upper, span.size)
    cdef index_t i
    result = empty(span.size)
    cdef double *out = <double *>data_of(result)
    for i in range(span.size):
        out[i] = min(max(span.entries[i], low[i]), high[i])
    return result


cpdef taken(vector, indices):
    """vector[indices]."""
    cdef Span span = borrow(vector)
    cdef index_t i, count = len(indices)
    cdef const index_t *index = wide_entries(indices, count)
    result = empty(count)
    cdef double *out = <double *>data_of(result)
    for i in range(count):
        if not 0 <= index[i] < span.size:
            raise IndexError(f"index {index[i]} is out of range")
        out[i] = span.entries[index[i]]
    return result


def less_at(vector, indices, amounts):
    """A copy, with the last of the amounts subtracted at these indices."""
    cdef Span span = borrow(vector), given = borrow(amounts)
    cdef index_t i, count = len(indices)
    cdef const index_t *index = wide_entries(indices, count)
    require_length(min(given.size, count), count)
    result = copy_of(span.entries, span.size)
    cdef double *out = <double *>data_of(result)
    for i in range(count):
        if not 0 <= index[i] < span.size:
            raise IndexError(f"index {index[i]} is out of range")
        out[index[i]] -= given.entries[given.size - count + i]
    return result


def quotient(top, bottom):
    """Entry by entry. `top` may be a number."""
    cdef Span span = borrow(bottom)
    cdef index_t i
    result = joined(top, span.size, 0.0, 0)
    cdef double *out = <double *>data_of(result)
    for i in range(span.size):
        out[i] /= span.entries[i]
    return result


def minimum(vector, limit):
    """`limit` is a vector or a number. A NaN in the vector stays one."""
    cdef Span span = borrow(vector)
    cdef index_t i
    result = joined(limit, span.size, 0.0, 0)
    cdef double *out = <double *>data_of(result)
    for i in range(span.size):
        out[i] = min(span.entries[i], out[i])
    return result


def maximum(vector, limit):
    cdef Span span = borrow(vector)
    cdef index_t i
    result = joined(limit, span.size, 0.0, 0)
    cdef double *out = <double *>data_of(result)
    for i in range(span.size):
        out[i] = max(span.entries[i], out[i])
    return result
