"""Single passes over limits and indices. On a small problem NumPy's would outlast the solve."""

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport (
    borrow, data_of, empty, empty_mask, empty_wide, entries, flags, places, wide_entries,
)


def extent(indices):
    """The least index, if it is negative; and the largest, or -1."""
    cdef index_t k, least = 0, largest = -1, count = len(indices)
    cdef const index_t *index = wide_entries(indices, count)
    for k in range(count):
        least, largest = min(least, index[k]), max(largest, index[k])
    return least, largest


def first_conflict(lowers, uppers, double no_limit):
    """Make limits beyond `no_limit` infinite. Returns the first impossible pair, or -1."""
    cdef index_t j, size = borrow(lowers).size
    cdef double *lower = places(lowers, size)
    cdef double *upper = places(uppers, size)
    for j in range(size):
        if not (lower[j] <= upper[j] and lower[j] < INFINITY and upper[j] > -INFINITY):
            return j
        if -INFINITY < lower[j] <= -no_limit:
            lower[j] = -INFINITY
        if INFINITY > upper[j] >= no_limit:
            upper[j] = INFINITY
    return -1


def classify(lowers, uppers):
    """Which limits are equal, which are apart, and how many are apart, and finite as well."""
    cdef index_t j, open_count = 0, limited = 0, size = borrow(lowers).size
    cdef const double *lower = entries(lowers, size)
    cdef const double *upper = entries(uppers, size)
    equal, apart = empty_mask(size), empty_mask(size)
    cdef unsigned char *is_equal = flags(equal, size)
    cdef unsigned char *is_apart = flags(apart, size)
    for j in range(size):
        is_equal[j], is_apart[j] = lower[j] == upper[j], lower[j] < upper[j]
        open_count += is_apart[j]
        limited += is_apart[j] and (lower[j] > -INFINITY or upper[j] < INFINITY)
    return equal, apart, open_count, limited


def places_of(mask):
    """Where it is true."""
    cdef index_t j, found = 0, size = len(mask)
    cdef const unsigned char *is_set = flags(mask, size)
    for j in range(size):
        found += is_set[j] != 0
    result = empty_wide(found)
    cdef index_t *out = <index_t *>data_of(result)
    for j in range(size):
        if is_set[j]:
            out[0] = j
            out += 1
    return result


def violations(values, lowers, uppers):
    """How far each value is outside its nearer limit; negative inside."""
    cdef index_t j, size = borrow(values).size
    cdef const double *value = entries(values, size)
    cdef const double *lower = entries(lowers, size)
    cdef const double *upper = entries(uppers, size)
    result = empty(size)
    cdef double *out = places(result, size)
    for j in range(size):
        out[j] = max(lower[j] - value[j], value[j] - upper[j])
    return result


def held_by_limits(multipliers, lowers, uppers, double sign):
    """Zero for each multiplier that presses on an infinite limit. The same array if none does."""
    cdef index_t j, size = borrow(multipliers).size
    cdef const double *multiplier = entries(multipliers, size)
    cdef const double *lower = entries(lowers, size)
    cdef const double *upper = entries(uppers, size)
    cdef double *out = NULL
    cdef double force
    result = multipliers
    for j in range(size):
        force = sign * multiplier[j]
        if (force > 0 and upper[j] == INFINITY) or (force < 0 and lower[j] == -INFINITY):
            if not out:
                result = multipliers.copy()
                out = places(result, size)
            out[j] = 0
    return result


def centred_limits(lowers, uppers, scales):
    """Each equality's right-hand side, or zero; and the limits less that, times the scales."""
    cdef index_t j, size = borrow(lowers).size
    cdef const double *lower = entries(lowers, size)
    cdef const double *upper = entries(uppers, size)
    cdef const double *scale = entries(scales, size)
    targets, new_lowers, new_uppers = empty(size), empty(size), empty(size)
    cdef double *target = places(targets, size)
    cdef double *low = places(new_lowers, size)
    cdef double *high = places(new_uppers, size)
    for j in range(size):
        target[j] = lower[j] if lower[j] == upper[j] else 0
        low[j], high[j] = (lower[j] - target[j]) * scale[j], (upper[j] - target[j]) * scale[j]
    return targets, new_lowers, new_uppers


cdef inline double unit_at(double bound) noexcept:
    """A bound's magnitude is a size, until it is so large that it must be a shifted origin."""
    return max(1.0, min(fabs(bound), 100.0), 1e-8 * fabs(bound))


def pushed_inside(x, lowers, uppers, double push, bint mirror=False):
    """The nearest point at a relative distance `push` from each bound; x itself if it is one.

    With `mirror`, only an entry outside a bound moves, and comes in by no more than it was out.
    """
    cdef index_t j, size = borrow(x).size
    cdef const double *given = entries(x, size)
    cdef const double *lower = entries(lowers, size)
    cdef const double *upper = entries(uppers, size)
    cdef double share, room, value
    cdef bint moved = False
    result = empty(size)
    cdef double *out = places(result, size)
    for j in range(size):
        value, share = given[j], push
        if mirror:
            share = min(push, max(0.0, lower[j] - value, value - upper[j]))
        room = min(share, 0.4) * min(upper[j] - lower[j], 1e300)
        if isfinite(lower[j]):
            value = max(value, lower[j] + min(share * unit_at(lower[j]), room))
        if isfinite(upper[j]):
            value = min(value, upper[j] - min(share * unit_at(upper[j]), room))
        out[j] = value
        moved |= value != given[j]
    return result if moved else x


def distance_outside(values, lower, upper):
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
