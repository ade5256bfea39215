"""Steihaug's truncated conjugate gradients in the null space of the Jacobian."""

from enum import Enum

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from eqtr._kernels.basics.common cimport check_interrupt, index_t, inner, require_length
from eqtr._kernels.basics.hessian cimport Hessian
from eqtr._kernels.qr.projector cimport Projector
from eqtr._kernels.steps.region cimport clip_to_box, reach_in_ball, reach_in_box, require_region


class Reason(Enum):
    """Why the iteration ended."""

    CONVERGED = 0
    RADIUS = 1
    BOX = 2
    NEGATIVE_CURVATURE = 3
    LIMIT = 4
    NOT_FINITE = 5


cdef tuple REASONS = tuple(Reason)

cdef enum Ending:
    CONVERGED, RADIUS, BOX, NEGATIVE_CURVATURE, LIMIT, NOT_FINITE

cdef double DRIFT = 1e-13  # how far a residual may stray from the null space, relative to itself
cdef index_t PATIENCE = 10  # iterations outside the box that find no better point inside it
cdef index_t WORK_BETWEEN_CHECKS = 2_000_000


cdef class Path:
    """The iterates, which may leave the box, and the best point inside it that they have shown.

    The model's slope and curvature along the chords from zero and from the last iterate inside
    (the anchor) follow from conjugacy, so cutting back along them needs no Hessian product.
    """

    cdef const double[::1] lower, upper
    cdef double[::1] point, anchor, chord, best
    cdef double slope, curvature, anchor_slope, anchor_curvature, best_value
    cdef bint boxed, outside
    cdef index_t idle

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


cdef double normalize(double[::1] vector) noexcept nogil:
    """Scale the largest entry to one, so that no square overflows or vanishes."""
    cdef index_t i
    cdef double peak = 0
    for i in range(vector.shape[0]):
        peak = max(peak, fabs(vector[i]))
    cdef double scale = 1 / peak if peak > 1e-300 else 1
    for i in range(vector.shape[0]):
        vector[i] *= scale
    return scale


def steihaug(Hessian hessian not None, Projector projector not None,
             const double[::1] gradient not None, double radius, const double[::1] lower=None,
             const double[::1] upper=None, double tolerance=1e-8, max_iterations=None):
    """Minimise gradient'd + d'H d / 2 over J d = 0, |d| <= radius and lower <= d <= upper.

    Returns the step, the number of Hessian products and the Reason. `tolerance` is relative to the
    first projected residual. If nothing bounds a direction of negative curvature, the step follows
    it for a finite distance. A product that is not finite ends the search at the best point so far.
    """
    cdef index_t i, size = hessian.size, iterations = 0, work = 0
    projector.require_factor()
    require_length(projector.jacobian.columns, size)
    require_length(gradient.shape[0], size)
    require_region(size, radius, lower, upper)
    cdef index_t limit = 2 * size + 10 if max_iterations is None else max(max_iterations, 1)
    cdef index_t work_per_iteration = projector.normal.work + 10 * size
    if hessian.lower is not None:
        work_per_iteration += 2 * hessian.lower.entries.shape[0]
    if hessian.basis is not None:
        work_per_iteration += 2 * size * hessian.basis_view.shape[0]

    step = np.zeros(size)
    cdef Path path = Path.__new__(Path)
    path.point, path.lower, path.upper = step, lower, upper
    path.boxed = lower is not None or upper is not None
    cdef double[:, ::1] space = np.empty((6 if path.boxed else 3, size))
    cdef double[::1] residual = space[0], direction = space[1], product = space[2]
    if path.boxed:
        path.anchor, path.chord, path.best = space[3], space[4], space[5]

    cdef Ending ending
    cdef double scale, square, previous, goal, curvature, length, reach, point_square, span
    with nogil:
        residual[:] = gradient
        projector.project_in_place(residual, DRIFT)
        scale = normalize(residual)  # of the whole model
        square = inner(residual, residual)
        goal = square * max(tolerance * tolerance, 1e-40)
        for i in range(size):
            direction[i] = -residual[i]
        while True:
            if not isfinite(square):
                ending = NOT_FINITE
                break
            if square == 0 or (iterations and square <= goal):
                ending = CONVERGED
                break
            if iterations == limit or (path.outside and path.idle >= PATIENCE):
                ending = LIMIT
                break
            iterations += 1
            hessian.multiply(direction, product)
            curvature = scale * inner(direction, product)
            if not isfinite(curvature):
                ending = NOT_FINITE
                break
            point_square, span = inner(path.point, path.point), inner(direction, direction)
            reach = reach_in_ball(point_square, inner(path.point, direction), span, radius)
            length = square / curvature if curvature > 0 else INFINITY
            if length >= reach:
                ending = RADIUS if curvature > 0 else NEGATIVE_CURVATURE
                if not path.outside:
                    length = reach_in_box(path.point, direction, lower, upper, reach)
                    if reach == INFINITY:
                        reach = length
                if reach == INFINITY:
                    reach = sqrt(max(point_square, 1) / span)
                path.advance(direction, reach, -square, curvature)
                break
            path.advance(direction, length, -square, curvature)
            # The residual is replaced by its projection, so that its part in the range of J' cannot
            # grow and swamp the rest: Gould, Hribar and Nocedal (2001).
            for i in range(size):
                residual[i] += length * scale * product[i]
            projector.project_in_place(residual, DRIFT)
            previous, square = square, inner(residual, residual)
            length = square / previous
            for i in range(size):
                direction[i] = length * direction[i] - residual[i]
            work += work_per_iteration
            if work > WORK_BETWEEN_CHECKS:
                work = check_interrupt()
        if path.outside:
            path.point[:] = path.best
            if ending != NOT_FINITE and ending != NEGATIVE_CURVATURE:
                ending = BOX
        clip_to_box(path.point, lower, upper)
    return step, iterations, REASONS[<int>ending]
