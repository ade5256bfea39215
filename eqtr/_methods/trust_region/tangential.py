"""The tangential subproblem: minimise g'd + d'H d / 2 over J d = 0 and a trust region."""

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import dot, max_norm, norm
from eqtr._kernels.qr.projector import Projector
from eqtr._kernels.steps.steihaug import steihaug
from eqtr._kernels.steps.subspace import subspace_step
from eqtr._linalg.kkt import Inertia, LinearAlgebra
from eqtr._methods.trust_region.shifts import ShiftSearch
from eqtr._types import Vector

FLAT = 1e-13  # of the Hessian's largest entry
RIVAL_PRODUCTS = 50  # of CG, where the factors have given a step already
DUAL_REGULARISATION = 1e-10  # makes the KKT matrix of dependent constraints regular


def default_radius(size: int) -> float:
    """A unit step in a tenth of the variables."""
    return max(1.0, 0.1 * size) ** 0.5


class Tangential:
    """Factorises the KKT matrix where it can, and uses projected CG elsewhere.

    The gradients that it is given must lie in the tangent space.
    """

    def __init__(self, algebra: LinearAlgebra, may_factor: bool = True) -> None:
        self._may_factor = may_factor and algebra.may_factor
        self._shifts = ShiftSearch(algebra.kkt_solver())

    def reset(self, projector: Projector, hessian: Hessian, nonconvex: bool = False) -> None:
        """The projector holds this point's factors. If `nonconvex`, no unshifted step is tried."""
        self._last: Vector | None = None
        self._projector, self.hessian = projector, hessian
        jacobian = projector.jacobian
        # CG ends in a few products on a quasi-Newton matrix, which has few distinct eigenvalues.
        self._direct = self._may_factor and hessian.lower is not None
        if not self._direct or hessian.lower is None:
            return
        size = max_norm(hessian.lower.values) or 1.0
        if self._projector.rank == jacobian.rows:
            self._shifts.reset(hessian, jacobian, 0.0, FLAT * size)
            if nonconvex:
                self._shifts.expect_a_shift()
                return
            if self._shifts.is_convex(0.0) or self._shifts.inertia is Inertia.INDEFINITE:
                return
        rows = jacobian.row_maxima()
        dual_regularisation = DUAL_REGULARISATION / size * np.where(rows > 0, rows, 1.0) ** 2
        self._shifts.reset(hessian, jacobian, dual_regularisation, FLAT * size)

    def is_convex(self, shift: float) -> bool:
        """Whether Z'H Z + shift I is positive definite. CG cannot tell, and says yes."""
        return not self._direct or self._shifts.is_convex(0.0) or self._shifts.is_convex(shift)

    def value(self, gradient: Vector, step: Vector) -> float:
        return dot(gradient, step) + 0.5 * dot(step, self.hessian.dot(step))

    def direction(self, gradient: Vector, radius: float) -> Vector:
        """Newton's if that is a minimiser within the radius; else one bent to low curvature."""
        if self._direct:
            step = self._shifts.step(
                self.hessian, gradient, radius, (-gradient, None), self._projector.project
            )
            if step is not None:
                return step
        return self._conjugate_gradients(gradient, radius)

    def in_ball(self, gradient: Vector, radius: float) -> Vector:
        """The plane with the gradient in it ensures the Cauchy decrease."""
        direction = self.direction(gradient, radius)
        step, change = subspace_step(self.hessian, gradient, direction, gradient, radius)
        # Where the plane adds next to nothing, what it adds is rounding.
        if norm(direction) <= radius and self.value(gradient, direction) <= 0.99 * change:
            return direction
        return step

    def in_region(
        self, gradient: Vector, radius: float, box: tuple[Vector, Vector], tolerance: float
    ) -> Vector:
        """The ball's step drawn back into the box; or CG's, if that loses most of it."""
        steps, products = [], None
        if self._direct and radius > 0 and self._projector.rank < gradient.size:
            gradient, products = self._projector.project(gradient), RIVAL_PRODUCTS
            if self._last is None:
                step = self._last = self.in_ball(gradient, radius)
            else:  # a smaller radius at the same point costs no factorisation
                step = subspace_step(self.hessian, gradient, self._last, gradient, radius)[0]
            shares = np.where(step > 0, box[1], box[0]) / step
            share = float(shares.min(initial=1.0, where=step != 0))
            if share > 0.5:
                return share * step
            steps.append(share * step)
        step = steihaug(self.hessian, self._projector, gradient, radius, *box, tolerance, products)[
            0
        ]
        return min([step, *steps], key=lambda each: self.value(gradient, each)) if steps else step

    def in_box(self, gradient: Vector, radius: float) -> Vector:
        """The better of CG inside the box and a ball's step drawn back into it."""
        box = np.full(gradient.size, radius)
        if not self._direct:
            return self._conjugate_gradients(gradient, np.inf, box)
        step = self.in_ball(gradient, norm(box))
        if max_norm(step) <= radius:
            return step
        step = self.in_ball(gradient, radius * norm(step) / max_norm(step))
        steps = (
            step * (radius / max(radius, max_norm(step))),
            self._conjugate_gradients(gradient, np.inf, box),
        )
        return min(steps, key=lambda each: self.value(gradient, each))

    def _conjugate_gradients(
        self, gradient: Vector, radius: float, box: Vector | None = None
    ) -> Vector:
        # A residual of the order of the gradient's square keeps the convergence quadratic.
        tolerance = min(1e-3, max(1e-8, max_norm(gradient)))
        lower = None if box is None else -box
        return steihaug(self.hessian, self._projector, gradient, radius, lower, box, tolerance)[0]
