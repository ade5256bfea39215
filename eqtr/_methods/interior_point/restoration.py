"""Feasibility restoration, for every method: damped Newton steps on |c|^2 / 2 inside the bounds."""

from functools import partial

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import dot, max_norm, norm
from eqtr._linalg.kkt import Inertia
from eqtr._methods.interior_point.barrier_problem import BarrierPoint, BarrierProblem, Step
from eqtr._methods.interior_point.constants import (
    ACCEPTANCE,
    BOUNDARY_FRACTION,
    CRAWL,
    CUTS,
    DAMPING_FACTOR,
    FAIR,
    FINAL_CENTRING,
    FIRST_CENTRING,
    FIRST_DAMPING,
    LEAST_DAMPING,
    LEAST_FALL,
    MU_FACTOR,
    PROGRESS,
    ROUNDING,
    RULES,
    SIGNIFICANT,
    SLOW_FALLS,
    UNDAMPED_STEPS,
    WIDEST_WEIGHTS,
)
from eqtr._methods.trust_region.acceptance import corrected
from eqtr._types import NOISE, Vector


class Restoration:
    """A Levenberg-Marquardt iteration on the KKT matrix's own pattern.

    The constraints' curvature is weighted by the residual that the last step predicted. That is
    Gauss-Newton where the residual can vanish, and Newton where it cannot.
    """

    def __init__(self, problem: BarrierProblem, here: BarrierPoint) -> None:
        self._problem = problem
        self._crawl, self._patience = 0, CRAWL  # steps that gained little, and how many may
        self._crawls = False
        self._begin(here, np.ones(problem.model.m))
        scale = problem.model.row_scale
        comparable = scale.min() < scale.max() <= WIDEST_WEIGHTS * scale.min()
        self._user_weights = scale.min() / scale if comparable else None

    def take(self, here: BarrierPoint, mu: float) -> Step | None:
        """None where the violation is stationary. The step's end has duals that suit `mu`."""
        step = self._undamped_steps(here) if self._crawl == self._patience else None
        step = step or self._step(here)
        if step is None and self._user_weights is not None:
            self._begin(here, self._user_weights)  # the least violation is owed in those units
            self._user_weights, step = None, self._step(here)
        step = step or self._undamped_steps(here)
        if step is not None:
            step.position.set_multipliers(np.zeros(here.residual.size))
            step.position.duals = mu / step.position.gaps
        return step

    def _undamped_steps(self, here: BarrierPoint) -> Step | None:
        """Whole Newton steps on c may climb out of a valley, and end far lower."""
        problem, end, self._patience = self._problem, here, 2 * self._patience
        usable = RULES.undamped_restoration and problem.model.m <= problem.form.size
        for _ in range(UNDAMPED_STEPS if usable and problem.box.count == 0 else 0):
            projector = problem.algebra.projector()
            projector.factor(end.jacobian)
            trial = problem.advance(end, projector.least_norm(-end.residual))
            if trial is None or not problem.differentiate(trial):
                break
            if (end := trial).violation * DAMPING_FACTOR < here.violation:
                self._begin(end, self._weights)
                return Step(end, "restore", max_norm(end.variables - here.variables))
        return None

    def _begin(self, here: BarrierPoint, weights: Vector) -> None:
        residual = weights * here.residual
        self._weights, self._predicted = weights, np.zeros(weights.size)
        self._centring, self._slow = FIRST_CENTRING, 0.0
        self._mu = FIRST_CENTRING * min(max_norm(residual), 1e150) ** 2
        self._duals, self._damping = self._mu / here.gaps, FIRST_DAMPING * min(1.0, norm(residual))

    def _step(self, here: BarrierPoint) -> Step | None:
        box, residual = self._problem.box, self._weights * here.residual
        largest, squares = max_norm(residual), dot(residual, residual)
        if not 0 < squares < 1e300:
            return None
        jacobian, hessian = here.jacobian.scaled(self._weights, None), self._hessian(here)
        slope = jacobian.transpose_dot(residual)
        while self._damping < 1e100:
            self._mu = max(1e-300, min(self._mu, self._centring * largest**2))
            direction = self._direction(here, hessian, jacobian)
            if direction is not None:
                decrement = -dot(box.gradient(slope, here.gaps, self._mu), direction)
                stationary = decrement <= NOISE * squares or self._slow >= SLOW_FALLS
                if (stationary or decrement < self._mu) and self._lower_mu(largest):
                    continue
                if stationary:
                    return None
                if step := self._search(here, jacobian, direction, decrement):
                    fall = abs(norm(self._weights * step.position.residual) ** 2 / squares - 1)
                    self._crawls = fall < 1 - PROGRESS
                    self._crawl += self._crawls
                    slow = 1 / DAMPING_FACTOR if fall > LEAST_FALL else 1.0
                    self._slow = self._slow + slow if fall < SIGNIFICANT else 0.0
                    return step
            self._damping = max(DAMPING_FACTOR * self._damping, LEAST_DAMPING * squares, 1e-100)
        return None

    def _lower_mu(self, largest: float) -> bool:
        self._centring = self._mu / largest**2
        if self._problem.box.count == 0 or self._centring <= FINAL_CENTRING:
            return False
        self._centring *= MU_FACTOR if self._centring > SIGNIFICANT else MU_FACTOR**2
        self._slow = 0.0
        return True

    def _hessian(self, here: BarrierPoint) -> Hessian:
        form, curvature = self._problem.form, self._problem.curvature
        point, y = here.point, self._weights * self._predicted
        if curvature.is_factorable and not curvature.is_quasi_newton:
            return form.hessian(point, y, 0.0)
        if self._crawls:  # secants are slow to learn a narrow, curved valley
            differenced = curvature.differenced(
                point, y, np.ones(point.x.size), dot(y, y) or 1.0, 0.0
            )
            if differenced.lower is not None:
                return form.extended(differenced)
        return Hessian(form.size, form.hessian_pattern(point))

    def _direction(
        self, here: BarrierPoint, hessian: Hessian, jacobian: SparseMatrix
    ) -> Vector | None:
        box, kkt = self._problem.box, self._problem.kkt
        # Damping in proportion to the variables' sizes keeps large ones from being frozen.
        damping = self._damping * np.maximum(1.0, abs(here.variables)) ** -2.0
        # The barrier alone would push away a variable that is in no constraint.
        unused = jacobian.magnitudes().transpose_dot(self._weights) == 0
        diagonal = box.curvature(here.gaps, self._duals) * (1 + unused / ROUNDING) + damping
        if kkt.factor(hessian, jacobian, diagonal, 1.0) is not Inertia.CORRECT:
            return None
        top = -box.gradient(np.zeros(box.size), here.gaps, self._mu)
        solution = kkt.solve(top, -self._weights * here.residual)
        return solution[0] if solution else None

    def _merit(self, position: BarrierPoint) -> float:
        residual = self._weights * position.residual
        return 0.5 * dot(residual, residual) + self._mu * position.log_barrier

    def _search(
        self, here: BarrierPoint, jacobian: SparseMatrix, direction: Vector, decrement: float
    ) -> Step | None:
        problem, box = self._problem, self._problem.box
        before, residual = self._merit(here), self._weights * here.residual
        image = jacobian.dot(direction)
        length = box.longest_step(here.gaps, direction, BOUNDARY_FRACTION)
        for cuts in range(CUTS):
            step, predicted = length * direction, length * (1 - 0.5 * length) * decrement
            trial = problem.advance(here, step)
            if trial is not None:
                correct = partial(self._correct, here, step, residual + length * image)
                goal = before - (1 - FAIR) * predicted
                trial = corrected(trial, correct, self._merit, goal, int(cuts == 0))
            ratio = -np.inf if trial is None else (before - self._merit(trial)) / predicted
            if trial is not None and ratio >= ACCEPTANCE and problem.differentiate(trial):
                if cuts or ratio < FAIR:
                    self._damping = max(self._damping / FAIR, ROUNDING * dot(residual, residual))
                elif ratio > 0.5:
                    self._damping /= DAMPING_FACTOR
                self._predicted = residual + image
                self._duals = box.advance_duals(
                    here.gaps, self._duals, direction, trial.gaps, self._mu, BOUNDARY_FRACTION
                )
                return Step(trial, "restore", max_norm(step))
            length *= FAIR
        return None

    def _correct(
        self, here: BarrierPoint, step: Vector, linear: Vector, trial: BarrierPoint
    ) -> BarrierPoint | None:
        """It lets the step follow a curved valley."""
        excess = self._weights * trial.residual - linear
        solution = self._problem.kkt.solve(np.zeros(step.size), -excess)
        if solution is None or not norm(solution[0]) < norm(step):
            return None
        return self._problem.advance_inside(here, step + solution[0], 1.0)
