"""Single passes over limits and indices. On a small problem NumPy's would outlast the solve."""

import numpy as np

from libc.math cimport INFINITY, fabs, frexp, isfinite, ldexp

from eqtr._kernels.basics.common cimport index_t, require_length


def first_outside(const index_t[::1] indices, index_t end):
    """The place of the first index that is not in range(end), or -1."""
    cdef index_t k
    for k in range(indices.shape[0]):
        if not 0 <= indices[k] < end:
            return k
    return -1


def first_conflict(double[::1] lower, double[::1] upper, double no_limit):
    """Make limits beyond `no_limit` infinite. Returns the first impossible pair, or -1."""
    cdef index_t j
    require_length(upper.shape[0], lower.shape[0])
    for j in range(lower.shape[0]):
        if not (lower[j] <= upper[j] and lower[j] < INFINITY and upper[j] > -INFINITY):
            return j
        if lower[j] <= -no_limit:
            lower[j] = -INFINITY
        if upper[j] >= no_limit:
            upper[j] = INFINITY
    return -1


cdef inline double unit_at(double bound) noexcept:
    """A bound's magnitude is a size, until it is so large that it must be a shifted origin."""
    return max(1.0, min(fabs(bound), 100.0), 1e-8 * fabs(bound))


def pushed_inside(x, const double[::1] lower, const double[::1] upper, double push,
                  bint mirror=False):
    """The nearest point at a relative distance `push` from each bound; x itself if it is one.

    With `mirror`, only an entry outside a bound moves, and comes in by no more than it was out.
    """
    cdef const double[::1] given = x
    cdef index_t j
    cdef double share, room, value
    cdef bint moved = False
    require_length(lower.shape[0], given.shape[0])
    require_length(upper.shape[0], given.shape[0])
    result = np.empty(given.shape[0])
    cdef double[::1] out = result
    for j in range(given.shape[0]):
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


cpdef double scale_into(double size, double flattest, double steepest) noexcept:
    """A power of two, so that it scales without rounding, which brings `size` into the range."""
    cdef int exponent
    size = min(max(size, 1e-100), 1e100)
    if flattest <= size <= steepest:
        return 1
    frexp((1 if size < flattest else steepest) / size * 1.4142135623730951, &exponent)
    return ldexp(1, exponent - 1)


def scales_into(const double[::1] sizes, double flattest, double steepest):
    cdef index_t i
    result = np.empty(sizes.shape[0])
    cdef double[::1] out = result
    for i in range(sizes.shape[0]):
        out[i] = scale_into(sizes[i], flattest, steepest)
    return result
