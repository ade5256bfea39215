"""Trust-region steps from shifted KKT matrices (Moré and Sorensen 1983)."""

import math
from collections.abc import Callable

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import dot, norm
from eqtr._kernels.steps.subspace import subspace_step
from eqtr._linalg.curvature import scattered
from eqtr._linalg.kkt import Inertia, KKTSolver
from eqtr._types import Vector

NEAR = 1.3  # a step within this factor of the radius is finished in a plane
REFINEMENTS = 6
LARGEST_SHIFT = 1e40


class ShiftSearch:
    """Finds the shift s for which [H + s I, J'; J, -e I] gives a step as long as the radius.

    With a dual regularisation e of 0, J d = 0. With e = 1 the model gains |r + J d|^2 / 2.
    """

    def __init__(self, kkt: KKTSolver) -> None:
        self._kkt = kkt
        self._guess = 0.0  # the last shift that served, at this point or an earlier one

    def reset(
        self,
        hessian: Hessian,
        jacobian: SparseMatrix,
        dual_regularisation: Vector | float,
        flat: float,
    ) -> None:
        """Take a new model, in which a curvature below `flat` is rounding."""
        self._hessian, self._jacobian, self._dual_regularisation = (
            hessian,
            jacobian,
            dual_regularisation,
        )
        self._flat = flat
        self._too_small = -1.0  # the largest shift known to leave the model non-convex
        self._factored: float | None = None
        self.inertia = Inertia.CORRECT

    def expect_a_shift(self) -> None:
        """Spare the factorisation without one, which is known to fail."""
        self._too_small = 0.0

    def is_convex(self, shift: float) -> bool:
        if shift <= self._too_small:
            return False
        if shift != self._factored:
            self.inertia = self._kkt.factor(
                self._hessian, self._jacobian, shift, self._dual_regularisation
            )
            self._factored = shift
            if self.inertia is not Inertia.CORRECT:
                self._too_small = shift
        return self.inertia is Inertia.CORRECT

    def solve(self, shift: float, top: Vector, bottom: Vector | None = None) -> Vector | None:
        if not self.is_convex(shift):
            return None
        solution = self._kkt.solve(top, np.zeros(self._jacobian.rows) if bottom is None else bottom)
        if solution is None:
            self._too_small, self.inertia = shift, Inertia.SINGULAR
            return None
        return solution[0]

    def step(
        self,
        curvature: Hessian,
        gradient: Vector,
        radius: float,
        right_side: tuple[Vector, Vector | None],
        project: Callable[[Vector], Vector] = lambda vector: vector,
    ) -> Vector | None:
        """Nearly minimise gradient'd + d'(curvature) d / 2, the model of the KKT matrix."""
        found = self._search(right_side, radius, norm(gradient) / radius)
        if found is None:
            return None
        shift, step, turn = found
        step = project(step)
        if norm(step) * NEAR < radius:
            if shift <= self._flat or self._too_small < self._flat:
                return step
            turn = self._lowest_direction(shift, turn)  # the hard case
        return subspace_step(curvature, gradient, step, project(turn), radius)[0]

    def _search(
        self, right_side: tuple[Vector, Vector | None], radius: float, slope: float
    ) -> tuple[float, Vector, Vector] | None:
        """The shift, its step, and the direction in which that step turns with the shift."""
        shift = 0.0 if self._too_small < 0 else max(self._guess, 2 * self._too_small, self._flat)
        found, too_large, refinements = None, math.inf, 0
        while shift < LARGEST_SHIFT and refinements < REFINEMENTS:
            step = self.solve(shift, *right_side)
            if step is not None and shift == 0 and norm(step) <= radius:
                return shift, step, step
            turn = None if step is None else self.solve(shift, step)
            refinements += found is not None
            if step is None or turn is None:
                if found is None:
                    start = self._guess or 1e-3 * slope
                    shift = max(10 * shift, self._flat) if shift else max(start, self._flat)
                    continue
                wanted = 0.0
            else:
                found, length = (shift, step, turn), norm(step)
                if radius / NEAR <= length <= radius * NEAR:
                    break
                weight = dot(step, turn)
                # Newton's method on 1 / length.
                wanted = (
                    shift + (length / radius - 1) * length * length / weight if weight > 0 else 0.0
                )
                if length < radius:
                    too_large = shift
                elif not wanted > shift:
                    break
            lowest = max(self._too_small, 0.0)
            if too_large <= max(1.2 * lowest, self._flat):
                break
            if not lowest < wanted < too_large:
                if too_large == math.inf:
                    break
                wanted = max(math.sqrt(lowest * too_large), 0.01 * too_large)
            shift = max(wanted, self._flat)
        if found is not None:
            self._guess = found[0]
        return found

    def _lowest_direction(self, shift: float, start: Vector) -> Vector:
        """Inverse iteration towards the most negative curvature."""
        noise = scattered(start.size)
        direction = noise / norm(noise) + start / (norm(start) or 1.0)
        for _ in range(4):
            image = self.solve(shift, direction)
            if image is None or not norm(image) > 0:
                break
            direction = image / norm(image)
        return direction
