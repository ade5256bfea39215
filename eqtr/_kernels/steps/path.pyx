"""The path of conjugate gradients through a box."""

import numpy as np

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.steps.region cimport reach_in_box


cdef class Path:
    """The iterates, which may leave the box, and the best point inside it that they have shown.

    The model's slope and curvature along the chords from zero and from the last iterate inside
    (the anchor) follow from conjugacy, so cutting back along them needs no Hessian product.
    """

    def __init__(self, index_t size, const double[::1] lower, const double[::1] upper):
        self.point, self.lower, self.upper = np.zeros(size), lower, upper
        self.boxed = lower is not None or upper is not None
        if self.boxed:
            self.anchor, self.chord, self.best = np.empty(size), np.empty(size), np.empty(size)

    cdef double value(self) noexcept nogil:
        """The model's, at the best point inside the box."""
        return self.best_value if self.outside else self.slope + self.curvature / 2

    cdef void advance(self, const double[::1] direction, double length, double slope,
                      double curvature) noexcept nogil:
        cdef index_t i
        if self.boxed and not self.outside:
            if reach_in_box(self.point, direction, self.lower, self.upper, length) < length:
                self.outside, self.idle = True, 0
                self.anchor[:] = self.point
                self.anchor_slope, self.anchor_curvature = self.slope, self.curvature
                self.best[:] = self.point
                self.best_value = self.slope + self.curvature / 2
        for i in range(direction.shape[0]):
            self.point[i] += length * direction[i]
        self.slope += length * slope
        self.curvature += length * (length * curvature)
        if self.outside:
            self.cut_back()

    cdef void cut_back(self) noexcept nogil:
        cdef index_t i, size = self.point.shape[0]
        cdef double before = self.best_value
        cdef double part = reach_in_box(None, self.point, self.lower, self.upper, 1)
        if part == 1:  # back inside, and lower than all that came before
            self.outside = False
            return
        cdef double value = part * (self.slope + part * self.curvature / 2)
        if value < self.best_value:
            self.best_value = value
            for i in range(size):
                self.best[i] = part * self.point[i]
        for i in range(size):
            self.chord[i] = self.point[i] - self.anchor[i]
        part = reach_in_box(self.anchor, self.chord, self.lower, self.upper, 1)
        value = self.anchor_slope + self.anchor_curvature / 2 + part * (
            self.slope - self.anchor_slope + part * (self.curvature - self.anchor_curvature) / 2
        )
        if value < self.best_value:
            self.best_value = value
            for i in range(size):
                self.best[i] = self.anchor[i] + part * self.chord[i]
        self.idle = 0 if self.best_value < 1.01 * before else self.idle + 1
