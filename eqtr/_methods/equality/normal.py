"""The normal subproblem: minimise |c + J d| in a trust region."""

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import dot, max_norm, norm
from eqtr._kernels.steps.dogleg import dogleg
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._methods.equality.spaces import Subspaces
from eqtr._methods.trust_region.shifts import ShiftSearch
from eqtr._model.model import Point
from eqtr._types import Vector

GOOD_DOGLEG = 0.9  # the part of |c|^2 that it must remove


def gain(point: Point, step: Vector) -> float:
    """|c|^2 - |c + J step|^2, without the cancellation."""
    image = point.jacobian.dot(step)
    return -dot(image, 2 * point.constraints + image)


class Normal:
    def __init__(self, algebra: LinearAlgebra) -> None:
        self._may_factor = algebra.may_factor
        self._shifts = ShiftSearch(algebra.kkt_solver())

    def in_ball(self, spaces: Subspaces, radius: float) -> Vector:
        """The dogleg, or the Levenberg-Marquardt step where the dogleg leaves much undone."""
        point = spaces.point
        step = dogleg(point.jacobian, point.constraints, spaces.newton, radius)
        if not self._may_factor or norm(spaces.newton) <= radius:
            return step
        if gain(point, step) >= GOOD_DOGLEG * dot(point.constraints, point.constraints):
            return step
        damped = self.second_order(point, Hessian(point.x.size), radius)
        return damped if damped is not None and gain(point, damped) > gain(point, step) else step

    def in_box(self, spaces: Subspaces, radius: float) -> Vector:
        """The better of the dogleg inside the box and a ball's step drawn back into it."""
        point, box = spaces.point, np.full(spaces.point.x.size, radius)
        step = dogleg(point.jacobian, point.constraints, spaces.newton, np.inf, -box, box)
        if max_norm(spaces.newton) <= radius:
            return step
        other = self.in_ball(spaces, max(radius, norm(step)))
        other *= radius / max(radius, max_norm(other))
        return other if gain(point, other) > gain(point, step) else step

    def second_order(self, point: Point, hessian: Hessian, radius: float) -> Vector | None:
        """Nearly minimise |c + J d|^2 + d'H d in the ball."""
        jacobian, size = point.jacobian, point.x.size
        curvature = Hessian(
            size, product=lambda v: hessian.dot(v) + jacobian.transpose_dot(jacobian.dot(v))
        )
        gradient = jacobian.transpose_dot(point.constraints)
        flat = 1e-12 * dot(point.constraints, point.constraints) / radius / radius
        self._shifts.reset(hessian, jacobian, 1.0, max(flat, 1e-300))
        return self._shifts.step(curvature, gradient, radius, (np.zeros(size), -point.constraints))
