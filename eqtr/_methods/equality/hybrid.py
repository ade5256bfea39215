"""El Hallabi's HYBEQ: a trust-region direction, and a line search on an augmented Lagrangian."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eqtr._kernels.basics.vectors import dot, max_norm, norm
from eqtr._methods.equality.normal import Normal
from eqtr._methods.equality.penalty import Penalty
from eqtr._methods.equality.spaces import Subspaces, first_subspaces, is_negligible
from eqtr._methods.protocol import Iterate, Iterates, ScaledNLP, Start
from eqtr._methods.trust_region.acceptance import reduction_ratio
from eqtr._methods.trust_region.cusp import Cusp
from eqtr._methods.trust_region.tangential import Tangential
from eqtr._model.model import Point
from eqtr._result import Status
from eqtr._types import Vector

LEAST_PENALTY = 1.0  # rho of (3.19)
ACCEPTANCE = 1e-4  # c1
EXPANSION = 0.75  # c2
SHRINKING = 0.5  # c3
GROWTH = 3.0  # c5
BACKTRACKING = 0.25  # beta 1 of section 8
LEAST_RADIUS = 1e-9
GREATEST_RADIUS = 1e30
NUDGE = 1e-8  # epsilon of (3.13)
LEAST_GAIN = 1e-10  # of |c|^2: less is the rounding of a tangential step, and sets no penalty
PENALTY_DECAY = 0.25
WILD_MULTIPLIERS = 10.0  # times the least-squares ones


@dataclass(slots=True)
class _Direction:
    """d = (s, mu), and the terms of the model (3.17) along it."""

    step: Vector
    multiplier_step: Vector
    slope: float  # of the Lagrangian
    curvature: float  # d'W d
    violation_slope: float  # h'J s
    violation_curvature: float  # |J s|^2

    def gain(self, length: float) -> float:
        return -length * (2 * self.violation_slope + length * self.violation_curvature)

    def predicted(self, length: float, penalty: float) -> float:
        """(3.15)."""
        return length * (self.slope + 0.5 * length * self.curvature) - penalty * self.gain(length)

    def needed_penalty(self, violation: float) -> float:
        """(3.19), with the curvature counted only when positive, as Proposition 5.1 needs."""
        rise, gain = self.slope + 0.5 * max(0.0, self.curvature), self.gain(1.0)
        counts = gain > LEAST_GAIN * violation**2
        return LEAST_PENALTY + (2 * max(0.0, rise / gain) if counts else 0.0)


class Settings(NamedTuple):
    """The options of these names."""

    initial_radius: float | None
    norm: float
    backtrack: bool
    normal_cauchy_above: float
    tangent_cauchy_above: float


def hybrid(nlp: ScaledNLP, start: Start, settings: Settings) -> Iterates:
    """Section 3.6."""
    spaces, iterate = first_subspaces(nlp, start)
    yield iterate
    model, subproblems = nlp.model, _Subproblems(nlp, settings)
    radius = spaces.first_radius(settings.initial_radius)
    multipliers, weight, cusp = spaces.multipliers, Penalty(LEAST_PENALTY), Cusp(nlp.measure)
    while True:
        point = spaces.point
        if cusp.active or norm(multipliers) > WILD_MULTIPLIERS * norm(spaces.multipliers):
            multipliers = spaces.multipliers
        subproblems.reset(spaces, multipliers, at_cusp=cusp.active)
        length, direction = 1.0, None
        while True:
            if direction is None:
                direction = subproblems.direction(radius)  # step 1
                needed = direction.needed_penalty(spaces.violation)  # step 2
                if needed < PENALTY_DECAY * weight.value:
                    weight.lower_to(PENALTY_DECAY * weight.value)
                weight.raise_to(needed)  # (3.18)
                penalty = weight.value
                before = _constraint_terms(point, multipliers, penalty)
                noise = spaces.merit_noise(abs(multipliers) + 2 * penalty * abs(point.constraints))
            step = length * direction.step
            if is_negligible(step, point.x):
                return Status.STALLED
            trial = spaces.evaluate(point.x + step)  # step 3
            moved = multipliers + length * direction.multiplier_step
            predicted = direction.predicted(length, penalty)
            ratio = reduction_ratio(
                _merit(spaces, trial, moved, penalty) - before, predicted, noise
            )
            if trial and ratio >= ACCEPTANCE and model.differentiate(trial):
                break
            if settings.backtrack:
                length *= BACKTRACKING
            else:
                radius, direction = SHRINKING * min(radius, subproblems.size(step)), None

        size = min(length * radius, subproblems.size(step))  # step 4
        if ratio >= EXPANSION:
            radius = max(radius if length == 1 else 0.0, GROWTH * size)
        else:
            radius = size if ratio > 0.1 else SHRINKING * size
        radius = min(max(radius, LEAST_RADIUS), GREATEST_RADIUS)
        kind = subproblems.kind if length == 1 else "backtracked"
        spaces, multipliers = spaces.at(trial), moved
        iterate = Iterate(trial, spaces.multipliers, kind, max_norm(step), penalty, radius)
        yield iterate
        cusp.note(iterate.errors, spaces.violation)


def _merit(spaces: Subspaces, trial: Point | None, multipliers: Vector, penalty: float) -> float:
    """The augmented Lagrangian (3.16), less f at the subspaces' point."""
    if trial is None:
        return math.inf
    return spaces.objective_change(trial) + _constraint_terms(trial, multipliers, penalty)


def _constraint_terms(point: Point, multipliers: Vector, penalty: float) -> float:
    return dot(multipliers + penalty * point.constraints, point.constraints)


class _Subproblems:
    """Sections 3.1 and 3.2, with tau 1 = tau 2 = 1 as in section 8."""

    def __init__(self, nlp: ScaledNLP, settings: Settings) -> None:
        self._curvature, self._settings = nlp.curvature, settings
        self._boxed = settings.norm == math.inf
        self._normal, self.tangential = Normal(nlp.algebra), Tangential(nlp.algebra)
        self.size: Callable[[Vector], float] = max_norm if self._boxed else norm
        self.kind = ""

    def reset(self, spaces: Subspaces, multipliers: Vector, *, at_cusp: bool) -> None:
        self._spaces, self._at_cusp = spaces, at_cusp
        self._gradient = spaces.point.lagrangian_gradient(multipliers)
        self._hessian = spaces.hessian(self._curvature, multipliers)  # step 5
        if spaces.has_tangent_space:
            self.tangential.reset(spaces.projector, self._hessian)

    def direction(self, radius: float) -> _Direction:
        spaces, hessian, residual = self._spaces, self._hessian, self._spaces.point.constraints
        descent = -spaces.point.jacobian.transpose_dot(residual)  # (3.2)
        # (3.13a), but not on the constraints: there a flat row is a cusp, and no trap.
        stationary = spaces.violation > NUDGE and norm(descent) < NUDGE * min(1.0, spaces.violation)
        self.kind = "escape" if stationary else "composite"
        step = np.zeros(descent.size) if self._at_cusp else self._normal_step(descent, radius)
        if spaces.has_tangent_space:
            gradient = spaces.projector.project(self._gradient + hessian.dot(step))  # (3.4)
            step = step + self._tangential_step(gradient, radius)
        product, image = hessian.dot(step), spaces.point.jacobian.dot(step)
        if self._at_cusp:  # with no normal step, no penalty could pay for a change of multipliers
            multiplier_step = np.zeros_like(residual)
        elif stationary:
            multiplier_step = -NUDGE / spaces.violation * residual  # (3.13b)
        else:
            multiplier_step = spaces.projector.multipliers(self._gradient + product)
        return _Direction(
            step,
            multiplier_step,
            dot(self._gradient, step) + dot(residual, multiplier_step),
            dot(step, product) + 2 * dot(multiplier_step, image),
            dot(residual, image),
            dot(image, image),
        )

    def _normal_step(self, descent: Vector, radius: float) -> Vector:
        spaces = self._spaces
        if spaces.violation >= self._settings.normal_cauchy_above:
            image = spaces.point.jacobian.dot(descent)
            return self._cauchy(descent, dot(image, image), radius)  # (3.3)
        return (self._normal.in_box if self._boxed else self._normal.in_ball)(spaces, radius)

    def _tangential_step(self, gradient: Vector, radius: float) -> Vector:
        if norm(self._gradient) >= self._settings.tangent_cauchy_above:
            curvature = dot(gradient, self._hessian.dot(gradient))
            return self._cauchy(-gradient, curvature, radius)  # (3.8)
        solve = self.tangential.in_box if self._boxed else self.tangential.in_ball
        step = solve(gradient, radius)
        return -step if dot(gradient, step) > 0 else step  # (3.12b)

    def _cauchy(self, descent: Vector, curvature: float, radius: float) -> Vector:
        if not self.size(descent) > 0:
            return np.zeros(descent.size)
        self.kind = "cauchy"
        best = dot(descent, descent) / curvature if curvature > 0 else math.inf
        return min(best, radius / self.size(descent)) * descent
