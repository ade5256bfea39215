"""Steihaug's truncated conjugate gradients in the null space of the Jacobian."""

from enum import Enum

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from eqtr._kernels.basics.common cimport check_interrupt, index_t, inner, require_length
from eqtr._kernels.basics.hessian cimport Hessian
from eqtr._kernels.qr.normal_factor cimport NormalFactor
from eqtr._kernels.qr.projector cimport Projector
from eqtr._kernels.steps.path cimport Path
from eqtr._kernels.steps.region cimport clip_to_box, reach_in_ball, reach_in_box, require_region

from eqtr._kernels.steps.subspace import subspace_step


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
    CONVERGED, RADIUS, BOX, NEGATIVE_CURVATURE, LIMIT, NOT_FINITE, UNFINISHED

cdef double DRIFT = 1e-13  # how far a residual may stray from the null space, relative to itself
cdef index_t PATIENCE = 10  # iterations outside the box that find no better point inside it
cdef index_t WORK_BETWEEN_CHECKS = 2_000_000
cdef index_t TURN = 8  # iterations, which cost about as much as making a preconditioner
cdef double QUICK = 0.1  # a run whose iterations cut the residual by this goes beyond its goal
cdef index_t FEW_FREEDOMS = 50  # with so few, plain CG soon ends whatever the spectrum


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


cdef class Search:
    """One run, which can be paused. Its region is the same with or without a preconditioner.

    To precondition by inv(S)^2 on the null space, give S as `stretch` and the factor of J S as
    `normal` (Gould, Hribar and Nocedal 2001). The residual is then kept multiplied by S.
    """

    cdef Hessian hessian
    cdef NormalFactor normal
    cdef Path path
    cdef object deadline
    cdef const double[::1] stretch
    cdef double[::1] residual, direction, product
    cdef double radius, scale, square, goal, finest, fall
    cdef index_t iterations, limit

    def __init__(self, Hessian hessian, NormalFactor normal, const double[::1] stretch, gradient,
                 double radius, lower, upper, double tolerance, index_t limit, bint eager,
                 deadline):
        cdef index_t size = hessian.size
        self.hessian, self.normal, self.stretch = hessian, normal, stretch
        self.radius, self.limit, self.path = radius, limit, Path(size, lower, upper)
        self.deadline = deadline
        self.residual = np.array(gradient) if stretch is None else np.multiply(gradient, stretch)
        self.direction, self.product = np.zeros(size), np.empty(size)
        with nogil:
            self.project()
            self.scale = normalize(self.residual)  # of the whole model
            self.square = inner(self.residual, self.residual)
            self.goal = self.square * max(tolerance * tolerance, 1e-40)
            self.finest = self.square * max(tolerance**4, 1e-28) if eager else self.goal
            self.turn(0)

    cdef int project(self) except -1 nogil:
        if self.normal.matrix.rows:
            self.normal.refine(self.residual, None, None, DRIFT)
        return 0

    cdef void turn(self, double kept) noexcept nogil:
        cdef index_t i
        if self.stretch is None:
            for i in range(self.hessian.size):
                self.direction[i] = kept * self.direction[i] - self.residual[i]
        else:
            for i in range(self.hessian.size):
                self.direction[i] = kept * self.direction[i] - self.stretch[i] * self.residual[i]

    cdef double value(self) noexcept:
        return self.path.value() / self.scale

    cdef bint has_converged(self) noexcept nogil:
        """Digits that come this cheaply may spare the caller a whole iteration."""
        cdef bint quick = self.fall < QUICK * QUICK and self.square > self.finest
        return self.square <= self.goal and not quick

    cdef int run(self, index_t count) except -1:
        """Take at most `count` more iterations, and return the Ending."""
        cdef index_t work = 0, each = self.normal.work + 10 * self.hessian.size
        cdef int ending = UNFINISHED
        if self.hessian.lower is not None:
            each += 2 * self.hessian.lower.count
        if self.hessian.basis is not None:
            each += 2 * self.hessian.size * self.hessian.basis_view.shape[0]
        with nogil:
            while ending == UNFINISHED:
                if not isfinite(self.square):
                    ending = NOT_FINITE
                elif self.square == 0 or (self.iterations and self.has_converged()):
                    ending = CONVERGED
                elif self.iterations == self.limit or (
                    self.path.outside and self.path.idle >= PATIENCE
                ):
                    ending = LIMIT
                elif count == 0:
                    break
                else:
                    ending = self.iterate()
                    count, work = count - 1, work + each
                    if work > WORK_BETWEEN_CHECKS:
                        work = check_interrupt()
                        if self.deadline is not None:
                            with gil:
                                self.deadline.heed()
        return ending

    cdef int iterate(self) except -1 nogil:
        cdef index_t i
        cdef double curvature, length, reach, point_square, span, previous = self.square
        self.iterations += 1
        self.hessian.multiply(&self.direction[0], &self.product[0])
        curvature = self.scale * inner(self.direction, self.product)
        if not isfinite(curvature):
            return NOT_FINITE
        point_square = inner(self.path.point, self.path.point)
        span = inner(self.direction, self.direction)
        reach = reach_in_ball(point_square, inner(self.path.point, self.direction), span,
                              self.radius)
        length = self.square / curvature if curvature > 0 else INFINITY
        if length >= reach:
            if reach == INFINITY and not self.path.outside:
                reach = reach_in_box(self.path.point, self.direction, self.path.lower,
                                     self.path.upper, reach)
            if reach == INFINITY:
                reach = sqrt(max(point_square, 1) / span)
            self.path.advance(self.direction, reach, -self.square, curvature)
            return RADIUS if curvature > 0 else NEGATIVE_CURVATURE
        self.path.advance(self.direction, length, -self.square, curvature)
        if self.stretch is not None:
            for i in range(self.hessian.size):
                self.product[i] *= self.stretch[i]
        # The residual is replaced by its projection, so that its part in the range of J' cannot
        # grow and swamp the rest: Gould, Hribar and Nocedal (2001).
        length *= self.scale
        for i in range(self.hessian.size):
            self.residual[i] += length * self.product[i]
        self.project()
        self.square = inner(self.residual, self.residual)
        self.fall = self.square / previous
        self.turn(self.fall)
        return UNFINISHED

    cdef step(self):
        best = np.array(self.path.best if self.path.outside else self.path.point)
        clip_to_box(best, self.path.lower, self.path.upper)
        return best

    cdef reason(self, int ending):
        stopped = ending == NOT_FINITE or ending == NEGATIVE_CURVATURE
        return REASONS[<int>BOX if self.path.outside and not stopped else ending]


def steihaug(Hessian hessian not None, Projector projector not None,
             const double[::1] gradient not None, double radius, const double[::1] lower=None,
             const double[::1] upper=None, double tolerance=1e-8, max_iterations=None):
    """Minimise gradient'd + d'H d / 2 over J d = 0, |d| <= radius and lower <= d <= upper.

    Returns the step, the number of Hessian products and the Reason. `tolerance` is relative to the
    first projected residual. If nothing bounds a direction of negative curvature, the step follows
    it for a finite distance. A product that is not finite ends the search at the best point so far.

    Without `max_iterations`, a slow run is joined by one that the Hessian's diagonal preconditions.
    """
    cdef index_t size = hessian.size
    projector.require_factor()
    require_length(projector.jacobian.columns, size)
    require_length(gradient.shape[0], size)
    require_region(size, radius, lower, upper)
    cdef index_t limit = 2 * size + 10 if max_iterations is None else max(max_iterations, 1)
    problem = [gradient, radius, lower, upper, tolerance, limit, max_iterations is None,
               projector.deadline]
    cdef Search other = None, plain = Search(hessian, projector.normal, None, *problem)
    cdef int ending = UNFINISHED, rival = UNFINISHED
    if max_iterations is None and size - projector.jacobian.rows > FEW_FREEDOMS:
        ending = plain.run(1 if projector.metric_won else TURN)  # one gives the Cauchy point
        if ending == UNFINISHED and (metric := projector.in_metric(hessian)) is not None:
            other = Search(hessian, *metric, *problem)
    # Neither is always the faster, so they take turns, and the lower one takes longer turns.
    while other is not None and ending == UNFINISHED and rival == UNFINISHED:
        rival = other.run(TURN if other.iterations and other.value() > plain.value() else 4 * TURN)
        if rival == UNFINISHED:
            ending = plain.run(TURN if other.value() < plain.value() else 4 * TURN)
    cdef index_t products = 0 if other is None else other.iterations
    projector.metric_won = rival == CONVERGED
    if rival != UNFINISHED and rival != NOT_FINITE:
        step = better_step(projector, gradient, plain, other, rival == CONVERGED)
        if step is not None:
            return step, products + plain.iterations, other.reason(rival)
    if ending == UNFINISHED:
        ending = plain.run(limit)
    return plain.step(), products + plain.iterations, plain.reason(ending)


cdef better_step(Projector projector, const double[::1] gradient, Search plain, Search other,
                 bint converged):
    """A step that uses the preconditioned run's, or None if that gains nothing on the plain one."""
    cdef Hessian hessian = plain.hessian
    cdef double best = plain.value(), value, part
    cdef double[::1] view
    # A badly scaled J S leaves the step outside the null space, so its value is found afresh.
    steps = [projector.project(other.step())]
    slope, found = projector.project(gradient), None
    if not converged and plain.radius < INFINITY:
        plane = subspace_step(hessian, slope, plain.step(), steps[0], plain.radius)[0]
        steps.append(projector.project(plane))
    for step in steps:
        view = step
        part = reach_in_box(None, view, plain.path.lower, plain.path.upper, 1)
        step *= min(part, reach_in_ball(0, 0, inner(view, view), plain.radius))
        clip_to_box(view, plain.path.lower, plain.path.upper)
        value = inner(view, slope + hessian.dot(step) / 2)
        if value < best:
            best, found = value, step
    return found
