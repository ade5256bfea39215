"""Algorithm I: a normal step and a tangential step inside a scaled trust region."""

import numpy as np

from eqtr._kernels.barrier.box import relative_size
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import dot, max_norm, norm
from eqtr._kernels.steps.dogleg import dogleg
from eqtr._kernels.steps.steihaug import steihaug
from eqtr._methods.interior_point.barrier_problem import (
    BarrierProblem,
    Position,
    Step,
    boundary_fraction,
)
from eqtr._methods.interior_point.settings import Settings
from eqtr._types import EPSILON, Vector

CONTRACTION = 0.8  # xi of (2.7)
PENALTY_SHARE = 0.3  # rho of (2.35)
ACCEPTANCE = 1e-8  # eta of (2.5)
GOOD = 0.75  # the ratio that a widened first step needs
ROUNDING = 1e-12  # of a scaled violation


class CompositeSteps:
    def __init__(self, problem: BarrierProblem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._projector = problem.algebra.projector()
        self.radius = max(1.0, 0.1 * problem.form.size**0.5)
        if settings.radius:
            self.radius = settings.radius / max_norm(
                problem.model.user_step(np.ones(problem.model.n))
            )
        # A square system has nothing to weigh against its Newton step, so that is tried first.
        self._may_widen = problem.square and not (settings.direct or settings.radius)
        self.penalty = 1.0
        self.relief = 1.0  # the share of the linearised violation that the last step removed
        self.products = 0  # that its conjugate gradients took

    def estimate_multipliers(self, here: Position, barrier: float) -> None:
        """Factor at this position, and give it least-squares multipliers."""
        box, n = self._problem.box, self._problem.model.n
        # (1.14) measures the change of x, and the relative change of every gap.
        weights = box.curvature(here.gaps, 1 / here.gaps)
        weights[:n] += 1
        self._scale = np.maximum(weights, 1e-16) ** -0.5
        self._jacobian = here.jacobian.scaled(None, self._scale)
        self._projector.factor(self._jacobian)
        gradient = box.gradient(here.gradient, here.gaps, barrier)
        here.set_multipliers(self._projector.multipliers(self._scale * gradient))
        here.duals = barrier / here.gaps
        if box.count and not self._settings.primal:
            # What stationarity still lacks goes to the nearer bounds, by least squares.
            lack = box.gradient(here.lagrangian_gradient, here.gaps, barrier)[box.index] * box.sign
            estimate = here.duals + lack * (self._scale[box.index] / here.gaps) ** 2
            here.duals = np.where(estimate > 0, estimate, here.duals)

    def take(self, here: Position, hessian: Hessian, barrier: float) -> Step | None:
        """Steps 1 to 5, from the position last given to `estimate_multipliers`."""
        problem, box, scale = self._problem, self._problem.box, self._scale
        gradient = scale * box.gradient(here.gradient, here.gaps, barrier)
        hessian = hessian.plus_diagonal(box.curvature(here.gaps, here.duals)).scaled(scale)
        lower, upper = self._limits(here, barrier)
        newton = self._projector.least_norm(-here.residual)
        violation = norm(here.residual)
        usual, whole = self.radius, 1.01 * norm(newton) / CONTRACTION
        if self._may_widen and usual < whole < np.inf:
            self.radius = whole
        self._may_widen = False
        # Adding J'y changes nothing on the null space, and spares CG a large cancellation.
        reduced = gradient + self._jacobian.transpose_dot(here.multipliers)
        accuracy = min(0.1, max(1e-6, max_norm(reduced) ** 0.5))
        while True:
            normal = dogleg(
                self._jacobian,
                here.residual,
                newton,
                CONTRACTION * self.radius,
                CONTRACTION * lower,
                CONTRACTION * upper,
            )
            tangential, self.products, _ = steihaug(
                hessian,
                self._projector,
                reduced + hessian.dot(normal),
                max(0.0, self.radius**2 - dot(normal, normal)) ** 0.5,
                np.minimum(lower - normal, 0.0),
                np.maximum(upper - normal, 0.0),
                tolerance=0.1 * accuracy,
            )
            step = normal + tangential
            size = norm(step)
            if not relative_size(scale * step, here.variables) > EPSILON and not (
                box.longest_step(here.gaps, scale * step, 1e-3) < 1
            ):
                return None
            gain = violation - norm(here.residual + self._jacobian.dot(normal))  # (2.14)
            self.relief = gain / violation if violation > ROUNDING else 1.0
            change = dot(gradient, step) + 0.5 * dot(step, hessian.dot(step))
            self._update_penalty(change, gain, here)
            predicted = self.penalty * gain - change  # (2.4)

            kind, trial = "cg", problem.advance(here, scale * step)
            ratio = self._ratio(here, trial, predicted, barrier)
            if ratio < 0.3 and trial is not None and self._settings.correction and problem.model.m:
                corrected = self._correct(here, trial, step, barrier)
                corrected_ratio = self._ratio(here, corrected, predicted, barrier)
                if corrected_ratio > ratio:
                    kind, trial, ratio = "cg-corrected", corrected, corrected_ratio
            if self.radius > usual and ratio < GOOD:
                self.radius = usual
                continue
            if trial is not None and ratio >= ACCEPTANCE and problem.differentiate(trial):
                if ratio >= 0.3:
                    self.radius = min(1e25, max(self.radius, (5 if ratio >= 0.9 else 2) * size))
                self.estimate_multipliers(trial, barrier)
                return Step(trial, kind, max_norm(scale * step))
            self.radius = (0.5 if ratio > -1 else 0.25) * min(size, self.radius)

    def _limits(self, here: Position, barrier: float) -> tuple[Vector, Vector]:
        """The fraction to the boundary (2.1d), as a box for the scaled step."""
        box = self._problem.box
        room = max(0.995, boundary_fraction(barrier)) * here.gaps / self._scale[box.index]
        lower, upper = np.full(box.size, -np.inf), np.full(box.size, np.inf)
        below = box.sign > 0
        lower[box.index[below]], upper[box.index[~below]] = -room[below], room[~below]
        return lower, upper

    def _update_penalty(self, change: float, gain: float, here: Position) -> None:
        """Step 3. A penalty far above both need and the multipliers may also come down."""
        needed = change / ((1 - PENALTY_SHARE) * gain) if gain > 0 else 0.0
        if needed > self.penalty:
            self.penalty = max(needed, 1.5 * self.penalty)
        elif self.penalty > 10 * max(needed, norm(here.multipliers), 1e-6):
            self.penalty *= 0.5

    def _ratio(
        self, here: Position, trial: Position | None, predicted: float, barrier: float
    ) -> float:
        if trial is None:
            return -np.inf
        before = here.value(barrier) + self.penalty * norm(here.residual)  # (2.2)
        after = trial.value(barrier) + self.penalty * norm(trial.residual)
        size = 1 + abs(before) + self.penalty * norm(here.variables)
        rounding = 10 * EPSILON * size
        if not predicted + rounding > 0:
            return -np.inf
        return (before - after + rounding) / (predicted + rounding)

    def _correct(
        self, here: Position, trial: Position, step: Vector, barrier: float
    ) -> Position | None:
        """Take back what the constraints' curvature added to their linear model."""
        excess = trial.residual - here.residual - self._jacobian.dot(step)
        correction = self._projector.least_norm(-excess)
        if not 0 < norm(correction) < norm(step):
            return None
        whole = self._scale * (step + correction)
        fraction = max(0.995, boundary_fraction(barrier))
        length = self._problem.box.longest_step(here.gaps, whole, fraction)
        return self._problem.advance(here, whole, length)
