"""Points around a sample, and what the slopes there show."""

from libc.float cimport DBL_MAX
from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport borrow, empty, entries, entries_or_null, places
from eqtr._kernels.basics.sparse cimport SparseMatrix
from eqtr._kernels.check.sizes cimport row_terms


cdef inline double scatter(uint64_t place) noexcept:
    """From 1/3 to 1, of either sign, by a multiplicative hash."""
    place *= <uint64_t>0x9E3779B97F4A7C15
    place = (place ^ (place >> 29)) * <uint64_t>0xD6E8FEB86659FD93
    cdef double size = (1 + (place >> 40) / 8388608.0) / 3
    return size if (place >> 39) & 1 else -size


def point_nearby(variables, lengths, lower, upper, index_t variant):
    """Each variable moves by about its length, away from a bound that is closer than that."""
    cdef index_t j, size = borrow(variables).size
    cdef const double *x = entries(variables, size)
    cdef const double *length = entries(lengths, size)
    cdef const double *low = entries(lower, size)
    cdef const double *high = entries(upper, size)
    cdef double step, room
    point = empty(size)
    cdef double *out = places(point, size)
    for j in range(size):
        step = scatter(j + 1 + variant) * length[j]
        room = high[j] - x[j] if step > 0 else x[j] - low[j]
        out[j] = x[j] + (step if room > 2 * length[j] else -step)
        out[j] = min(max(out[j], (x[j] + low[j]) / 2), (x[j] + high[j]) / 2)
    return point


cpdef double largest_move(variables, start, sizes) except? -1:
    """The largest |x - start| / size, over the sizes above zero. No start is zero."""
    cdef index_t j, count = borrow(variables).size
    cdef const double *x = entries(variables, count)
    cdef const double *origin = entries_or_null(start, count)
    cdef const double *size = entries(sizes, count)
    cdef double largest = 0, move
    for j in range(count):
        move = fabs(x[j] - origin[j] if origin else x[j])
        if move > largest * size[j] and size[j] > 0:
            largest = move / size[j]
    return largest


def slope_table(gradient, forces, SparseMatrix jacobian not None, sizes, double scale):
    """scale * |gradient|, then scale * |gradient + forces|, then each row's largest term.

    What is undefined counts as zero.
    """
    cdef index_t j, n = jacobian.columns
    cdef const double *slope = entries(gradient, n)
    cdef const double *force = entries(forces, n)
    table, terms = empty(2 * n + jacobian.rows), row_terms(jacobian, sizes)
    cdef const double *term = entries(terms, jacobian.rows)
    cdef double *out = places(table, 2 * n + jacobian.rows)
    for j in range(n):
        out[j], out[n + j] = scale * fabs(slope[j]), scale * fabs(slope[j] + force[j])
    for j in range(jacobian.rows):
        out[2 * n + j] = term[j]
    for j in range(2 * n + jacobian.rows):
        out[j] = min(out[j], DBL_MAX) if out[j] == out[j] else 0
    return table


def lower_to(table, tame, closer, double steeper):
    """Lower each entry, in place, to its tame level or `steeper` times the closer look's.

    Returns whether any was above both. With no closer look, it only tells that.
    """
    cdef index_t j, count = borrow(table).size
    cdef double *found = places(table, count)
    cdef const double *level = entries(tame, count)
    cdef const double *seen = entries_or_null(closer, count)
    cdef double bound
    cdef bint above = False
    for j in range(count):
        bound = max(level[j], steeper * seen[j]) if seen else level[j]
        above |= found[j] > bound
        if seen:
            found[j] = min(found[j], bound)
    return above


cpdef double distance_outside(values, lower, upper) except? -1:
    """The 2-norm of the distances from the values to their limits."""
    cdef index_t i, count = borrow(values).size
    cdef const double *value = entries(values, count)
    cdef const double *low = entries(lower, count)
    cdef const double *high = entries(upper, count)
    cdef double total = 0, excess
    for i in range(count):
        excess = max(0.0, low[i] - value[i], value[i] - high[i])
        total += excess * excess
    return sqrt(total)
