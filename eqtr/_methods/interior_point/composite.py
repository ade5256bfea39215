"""Byrd, Gilbert and Nocedal's Algorithm I: a normal and a tangential step in a scaled region."""

from functools import partial

import numpy as np

from eqtr._kernels.barrier.box import relative_size
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import dot, max_norm, norm
from eqtr._kernels.steps.dogleg import dogleg
from eqtr._methods.interior_point.barrier_problem import (
    BarrierPoint,
    BarrierProblem,
    Step,
    boundary_fraction,
)
from eqtr._methods.interior_point.constants import (
    ACCEPTANCE,
    CONTRACTION,
    FAIR,
    FORCING,
    GOOD,
    PENALTY_GROWTH,
    PENALTY_SHARE,
    PENALTY_SURPLUS,
    RADIUS_LEAP,
    ROUNDING,
    RULES,
    SHORT_PROGRESS,
    SIGNIFICANT,
    TRUSTED,
)
from eqtr._methods.interior_point.settings import Settings
from eqtr._methods.trust_region.acceptance import corrected, reduction_ratio
from eqtr._methods.trust_region.tangential import Tangential, default_radius
from eqtr._types import EPSILON, Vector


class CompositeSteps:
    """
    Attributes:
        progress: The share of the linearised violation that the last step removed.
        is_interior: The radius did not bound it.
    """

    def __init__(self, problem: BarrierProblem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._projector = problem.algebra.projector()
        self._tangential = Tangential(problem.algebra, settings.direct)
        self._radius = default_radius(problem.form.size)
        if settings.radius:
            self._radius = problem.model.scaled_length(settings.radius)
        # Until a step shows the model to be poor, the region holds the whole normal step.
        may_widen = problem.square or (settings.direct and problem.box.count == 0)
        self._may_widen = RULES.wide_first_radius and may_widen and not settings.radius
        self._penalty = self.progress = 1.0
        self.is_interior = False

    def widen(self) -> None:
        """For a new barrier problem."""
        self._radius = max(RADIUS_LEAP * self._radius, 0.0 if self._settings.radius else 1.0)

    def enter(self, here: BarrierPoint, mu: float) -> None:
        """From Newton steps, which may have come far since the radius was last set."""
        if not self._settings.radius:
            self._radius = max(self._radius, SHORT_PROGRESS)
        self.estimate_multipliers(here, mu)

    def estimate_multipliers(self, here: BarrierPoint, mu: float) -> None:
        """Factor at this position, and give it least-squares multipliers."""
        box, n = self._problem.box, self._problem.model.n
        # (1.14) measures the change of x, and the relative change of every gap.
        weights = box.curvature(here.gaps, 1 / here.gaps)
        weights[:n] += 1
        self._scale = np.maximum(weights, EPSILON) ** -0.5
        self._jacobian = here.jacobian.scaled(None, self._scale)
        self._projector.factor(self._jacobian)
        gradient = box.gradient(here.gradient, here.gaps, mu)
        here.set_multipliers(self._projector.multipliers(self._scale * gradient))
        here.duals = mu / here.gaps
        if box.count and not self._settings.primal:
            # What stationarity still lacks goes to the nearer bounds, by least squares.
            lack = box.gradient(here.lagrangian_gradient, here.gaps, mu)[box.index] * box.sign
            estimate = here.duals + lack * (self._scale[box.index] / here.gaps) ** 2
            here.duals = np.where(estimate > 0, estimate, here.duals)

    def take(self, here: BarrierPoint, hessian: Hessian, mu: float, nonconvex: bool) -> Step | None:
        """Steps 1 to 5, from the position last given to `estimate_multipliers`."""
        problem, box, scale = self._problem, self._problem.box, self._scale
        gradient = scale * box.gradient(here.gradient, here.gaps, mu)
        hessian = hessian.plus_diagonal(box.curvature(here.gaps, here.duals)).scaled(scale)
        self._tangential.reset(self._projector, hessian, nonconvex)
        newton, violation = self._projector.least_norm(-here.residual), norm(here.residual)
        usual, limits = self._radius, self._limits(here, mu)
        if self._may_widen and usual < (whole := norm(newton) / CONTRACTION / GOOD) < np.inf:
            self._radius = whole
        self._may_widen = False
        while True:
            normal, step = self._subproblems(here, gradient, newton, limits)
            moves = relative_size(scale * step, here.variables) > EPSILON
            if not (moves or box.longest_step(here.gaps, scale * step, SIGNIFICANT**0.5) < 1):
                return None
            gain = violation - norm(here.residual + self._jacobian.dot(normal))  # (2.14)
            self.progress = gain / violation if violation > ROUNDING else 1.0
            change = self._tangential.value(gradient, step)
            self._update_penalty(change, gain, here)
            kind, trial, ratio = self._try(here, step, change - self._penalty * gain, mu)  # (2.4)
            size = norm(step)
            if self._radius > usual and ratio < TRUSTED:
                self._radius = usual
            elif trial is not None and ratio >= ACCEPTANCE and problem.differentiate(trial):
                self.is_interior = size < CONTRACTION * self._radius * GOOD
                if ratio >= FAIR:
                    self._radius = max(self._radius, (RADIUS_LEAP if ratio >= GOOD else 2) * size)
                self.estimate_multipliers(trial, mu)
                return Step(trial, kind, max_norm(scale * step), self._radius)
            else:
                self._radius = (0.5 if ratio > -1 else 0.5**2) * min(size, self._radius)

    def _subproblems(
        self, here: BarrierPoint, gradient: Vector, newton: Vector, limits: tuple[Vector, Vector]
    ) -> tuple[Vector, Vector]:
        """Steps 1 and 2: the normal step, and the whole one."""
        (lower, upper), radius, jacobian = limits, self._radius, self._jacobian
        inner = CONTRACTION * radius, CONTRACTION * lower, CONTRACTION * upper
        normal = dogleg(jacobian, here.residual, newton, *inner)
        # Adding J'y changes nothing on the null space, and spares CG a large cancellation.
        reduced = jacobian.transpose_dot(here.multipliers, gradient)
        tangential = self._tangential.in_region(
            reduced + self._tangential.hessian.dot(normal),
            max(0.0, radius * radius - dot(normal, normal)) ** 0.5,
            (np.minimum(lower - normal, 0.0), np.maximum(upper - normal, 0.0)),
            FORCING * min(FORCING, max(SIGNIFICANT, max_norm(reduced) ** 0.5)),
        )
        return normal, normal + tangential

    def _limits(self, here: BarrierPoint, mu: float) -> tuple[Vector, Vector]:
        """The fraction to the boundary (2.1d), as a box for the scaled step."""
        box = self._problem.box
        room = boundary_fraction(mu) * here.gaps / self._scale[box.index]
        lower, upper = np.full(box.size, -np.inf), np.full(box.size, np.inf)
        below = box.sign > 0
        lower[box.index[below]], upper[box.index[~below]] = -room[below], room[~below]
        return lower, upper

    def _update_penalty(self, change: float, gain: float, here: BarrierPoint) -> None:
        """Step 3. A penalty far above both need and the multipliers may also come down."""
        needed = change / ((1 - PENALTY_SHARE) * gain) if gain > 0 else 0.0
        if needed > self._penalty:
            self._penalty = max(needed, PENALTY_GROWTH * self._penalty)
        elif self._penalty > PENALTY_SURPLUS * max(needed, norm(here.multipliers), SIGNIFICANT):
            self._penalty *= 0.5

    def _try(
        self, here: BarrierPoint, step: Vector, predicted: float, mu: float
    ) -> tuple[str, BarrierPoint | None, float]:
        """Step 4: the kind of step, its end, and its reduction ratio."""
        plain = self._problem.advance(here, self._scale * step)
        if plain is None:
            return "", None, -np.inf
        merit = partial(BarrierPoint.merit, mu=mu, penalty=self._penalty)
        before, noise = merit(here), here.merit_noise(mu, self._penalty)
        most = int(self._settings.correction and here.residual.size > 0)
        correct = partial(self._correct, here, step, mu)
        trial = corrected(plain, correct, merit, before + FAIR * predicted + noise, most)
        ratio = reduction_ratio(merit(trial) - before, predicted, noise)
        return "cg" if trial is plain else "cg-corrected", trial, ratio

    def _correct(
        self, here: BarrierPoint, step: Vector, mu: float, trial: BarrierPoint
    ) -> BarrierPoint | None:
        excess = trial.residual - here.residual - self._jacobian.dot(step)
        correction = self._projector.least_norm(-excess)
        if not 0 < norm(correction) < norm(step):
            return None
        return self._problem.advance_inside(here, self._scale * (step + correction), mu)
