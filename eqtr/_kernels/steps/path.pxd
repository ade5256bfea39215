from eqtr._kernels.basics.common cimport index_t


cdef class Path:
    cdef const double[::1] lower, upper
    cdef double[::1] point, anchor, chord, best
    cdef double slope, curvature, anchor_slope, anchor_curvature, best_value
    cdef bint boxed, outside
    cdef index_t idle

    cdef double value(self) noexcept nogil
    cdef void advance(self, const double[::1] direction, double length, double slope,
                      double curvature) noexcept nogil
    cdef void cut_back(self) noexcept nogil
