"""Reduce the violation alone: damped Newton steps on |c|^2 / 2 inside the bounds."""

import numpy as np

from eqtr._kernels.barrier.box import relative_size
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import dot, max_norm, norm
from eqtr._linalg.curvature import negative_curvature
from eqtr._linalg.kkt import Inertia
from eqtr._methods.interior_point.barrier_problem import BarrierProblem, Position, Step
from eqtr._types import EPSILON, Vector

CENTERING = 1e-3  # the barrier weight, over the largest squared residual
WIDEST_WEIGHTS = 1e6  # rows further apart are lost in one another's rounding when squared
FINAL_CENTERING = 1e-11


class Restoration:
    """A Levenberg-Marquardt iteration on the KKT matrix's own pattern.

    The constraints' curvature is weighted by the residual that the last step predicted. That is
    Gauss-Newton where the residual can vanish, and Newton where it cannot.
    """

    def __init__(self, problem: BarrierProblem, here: Position) -> None:
        self._problem = problem
        self._begin(here, np.ones(problem.model.m))
        scale = problem.model.row_scale
        comparable = scale.min() < scale.max() <= WIDEST_WEIGHTS * scale.min()
        self._user_weights = scale.min() / scale if comparable else None

    def take(self, here: Position) -> Step | None:
        """One step. After None, `stationary` tells whether the violation is locally least."""
        step = self._step(here)
        if step is None and self._user_weights is not None:
            # The least violation is owed in the user's units.
            self._begin(here, self._user_weights)
            self._user_weights = None
            return self._step(here)
        return step

    def _begin(self, here: Position, weights: Vector) -> None:
        self._weights = weights
        self._predicted = np.zeros(weights.size)
        self._centering = CENTERING
        self.barrier = CENTERING * min(max_norm(self._weights * here.residual), 1e150) ** 2
        self._duals = self.barrier / here.gaps
        self._damping = 1e-4 * min(1.0, norm(self._weights * here.residual))
        self._slow = 0.0
        self.stationary = False

    def _step(self, here: Position) -> Step | None:
        box = self._problem.box
        residual = self._weights * here.residual
        largest, squares = max_norm(residual), dot(residual, residual)
        if not 0 < squares < 1e300:
            return None
        jacobian = here.jacobian.scaled(self._weights, None)
        slope = jacobian.transpose_dot(residual)
        hessian = self._hessian(here, self._predicted)
        # Damping in proportion to the variables' sizes keeps large ones from being frozen.
        metric = np.maximum(1.0, abs(here.variables)) ** -2.0
        while True:
            self.barrier = max(1e-300, min(self.barrier, self._centering * largest**2))
            gradient = box.gradient(slope, here.gaps, self.barrier)
            curvature = box.curvature(here.gaps, self._duals)
            found = self._direction(here, hessian, jacobian, curvature, metric, residual)
            if found is None:
                return None
            decrement = -dot(gradient, found)
            if box.count and decrement < self.barrier and self._tighten(largest):
                continue
            if decrement <= 1e-14 * squares or self._slow >= 5:
                if box.count and self._tighten(largest):
                    continue
                return self._leave_saddle(here, jacobian, residual, curvature)
            step = self._search(here, jacobian, found, decrement)
            if step is not None:
                after = self._weights * step.position.residual
                change = abs(dot(after, after) / squares - 1)
                self._slow = self._slow + (1 if change < 1e-10 else 0.1) if change < 1e-6 else 0
                return step
            self._damping = max(100 * self._damping, 1e-8 * squares)

    def _tighten(self, largest: float) -> bool:
        self._centering = self.barrier / largest**2
        if self._centering <= FINAL_CENTERING:
            return False
        self._centering *= 0.2 if self._centering > 1e-6 else 0.02
        self._slow = 0
        return True

    def _hessian(self, here: Position, residual: Vector) -> Hessian:
        form, curvature = self._problem.form, self._problem.curvature
        if curvature.is_quasi_newton or not curvature.is_factorable:
            return Hessian(form.size, form.hessian_pattern(here.point))
        return form.hessian(here.point, self._weights * residual, 0.0)

    def _direction(
        self,
        here: Position,
        hessian: Hessian,
        jacobian: SparseMatrix,
        curvature: Vector,
        metric: Vector,
        residual: Vector,
    ) -> Vector | None:
        problem = self._problem
        top = -problem.box.gradient(np.zeros(metric.size), here.gaps, self.barrier)
        while self._damping < 1e60:
            diagonal = curvature + self._damping * metric
            if problem.kkt.factor(hessian, jacobian, diagonal, 1.0) is Inertia.CORRECT:
                solution = problem.kkt.solve(top, -residual)
                if solution is not None:
                    return solution[0]
            self._damping = max(10 * self._damping, 1e-20, 1e-8 * dot(residual, residual))
        return None

    def _merit(self, position: Position) -> float:
        residual = self._weights * position.residual
        return 0.5 * dot(residual, residual) + self.barrier * position.log_barrier

    def _search(
        self, here: Position, jacobian: SparseMatrix, direction: Vector, decrement: float
    ) -> Step | None:
        problem, box = self._problem, self._problem.box
        before, residual = self._merit(here), self._weights * here.residual
        image = jacobian.dot(direction)
        length = longest = box.longest_step(here.gaps, direction, 0.99)
        for attempt in range(3):
            step = length * direction
            predicted = length * (1 - 0.5 * length) * decrement
            trial = problem.advance(here, step)
            if (
                trial is not None
                and attempt == 0
                and before - self._merit(trial) < 0.75 * predicted
            ):
                bent = self._bend(here, trial, step, residual + length * image)
                if bent is not None and self._merit(bent) < self._merit(trial):
                    trial = bent
            gain = -np.inf if trial is None else before - self._merit(trial)
            if trial is not None and gain >= 1e-4 * predicted and problem.differentiate(trial):
                if length < longest or gain < 0.25 * predicted:
                    self._damping = max(4 * self._damping, 1e-12 * dot(residual, residual))
                elif gain > 0.5 * predicted:
                    self._damping *= 0.1
                self._predicted = residual + image
                self._duals = box.advance_duals(
                    here.gaps, self._duals, direction, trial.gaps, self.barrier, 0.99
                )
                return Step(trial, "restore", max_norm(step))
            length *= 0.3
        if relative_size(direction, here.variables) < 10 * EPSILON:
            self._slow = 5
        return None

    def _bend(
        self, here: Position, trial: Position, step: Vector, linear: Vector
    ) -> Position | None:
        """A second-order correction, which lets the step follow a curved valley."""
        excess = self._weights * trial.residual - linear
        solution = self._problem.kkt.solve(np.zeros(step.size), -excess)
        if solution is None or not norm(solution[0]) < norm(step):
            return None
        whole = step + solution[0]
        return self._problem.advance(
            here, whole, self._problem.box.longest_step(here.gaps, whole, 0.99)
        )

    def _leave_saddle(
        self, here: Position, jacobian: SparseMatrix, residual: Vector, curvature: Vector
    ) -> Step | None:
        """The violation is stationary; see whether it is also at a minimum."""
        problem, squares = self._problem, dot(residual, residual)
        hessian = self._hessian(here, residual)
        direction = negative_curvature(
            problem.kkt, hessian, jacobian, curvature, 1.0, 1e-8 * squares
        )
        if direction is not None:
            reach = max(1.0, max_norm(here.variables))
            for length in reach * 0.25 ** np.arange(8):
                for step in (length * direction, -length * direction):
                    trial = problem.advance(
                        here, step, problem.box.longest_step(here.gaps, step, 0.99)
                    )
                    if (
                        trial is not None
                        and self._merit(trial) < self._merit(here) - 1e-8 * squares
                        and problem.differentiate(trial)
                    ):
                        self._slow, self._damping = 0, 1e-4 * squares
                        return Step(trial, "restore", max_norm(step))
        self.stationary = True
        return None
