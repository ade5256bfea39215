from libc.math cimport INFINITY, sqrt

from eqtr._kernels.basics.common cimport index_t, require_length


cdef inline int require_region(index_t size, double radius, const double[::1] lower,
                               const double[::1] upper) except -1:
    if not radius >= 0:
        raise ValueError(f"the trust radius must not be negative or NaN, and is {radius}")
    if lower is not None:
        require_length(lower.shape[0], size)
    if upper is not None:
        require_length(upper.shape[0], size)
    return 0


cdef inline double reach_in_ball(double start_square, double cross, double direction_square,
                                 double radius) noexcept nogil:
    """The largest t with |start + t direction| <= radius, from a start inside the ball."""
    if radius == INFINITY or direction_square == 0:
        return INFINITY
    if radius == 0:
        return 0
    # In units of the radius and of the direction's length, so that no square overflows.
    cdef double length = sqrt(direction_square)
    cdef double along = cross / length / radius
    cdef double room = max(1 - start_square / radius / radius, 0)
    cdef double root = sqrt(along * along + room)
    return (room / (along + root) if along > 0 else root - along) * radius / length


cdef inline double reach_in_box(const double[::1] start, const double[::1] direction,
                                const double[::1] lower, const double[::1] upper,
                                double limit) noexcept nogil:
    """The largest t <= limit that keeps start + t direction in the box. None is zero or no side."""
    cdef index_t i
    cdef double room
    cdef bint shifted = start is not None
    if lower is not None:
        for i in range(direction.shape[0]):
            room = min(lower[i] - start[i] if shifted else lower[i], 0)
            if limit * direction[i] < room:
                limit = room / direction[i]
    if upper is not None:
        for i in range(direction.shape[0]):
            room = max(upper[i] - start[i] if shifted else upper[i], 0)
            if limit * direction[i] > room:
                limit = room / direction[i]
    return limit


cdef inline void clip_to_box(double[::1] point, const double[::1] lower,
                             const double[::1] upper) noexcept nogil:
    """Undo the rounding that leaves a point just outside."""
    cdef index_t i
    if lower is not None:
        for i in range(point.shape[0]):
            point[i] = max(point[i], lower[i])
    if upper is not None:
        for i in range(point.shape[0]):
            point[i] = min(point[i], upper[i])
