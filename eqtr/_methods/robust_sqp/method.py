"""Liu and Yuan's Algorithm 2.1: trust-region SQP whose subproblems are always consistent.

The merit function is P = f + penalty * |violation|, (2.1). As in the paper's Table 1, only a
step that is accepted counts as an iteration.
"""

import math
from typing import NamedTuple

import numpy as np

from eqtr._derivatives.quasi_newton import QuasiNewton
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import clipped, dot, max_norm, norm
from eqtr._linalg.qp.program import Solution
from eqtr._methods.protocol import Iterate, Iterates, ScaledNLP, Start
from eqtr._methods.robust_sqp.penalty import Penalty, Prediction
from eqtr._methods.robust_sqp.subproblems import DELTA, FirstStep, Region, Subproblems
from eqtr._methods.trust_region.acceptance import reduction_ratio
from eqtr._methods.trust_region.cusp import Cusp
from eqtr._model.model import Model, Point
from eqtr._result import Status
from eqtr._types import Vector

POOR, GOOD = 0.1, 0.9  # the ratios of (2.20)
CORRECTIONS = 3
LONGEST_FIRST = 1e4  # times the usual first radius
LARGEST_FIRST_MULTIPLIER = 1e3
IDLE_STEPS = 10
STATIONARY = 1e-4  # the slope of the violation


class Settings(NamedTuple):
    """The options of these names."""

    initial_radius: float | None
    correction: bool


def robust_sqp(nlp: ScaledNLP, start: Start, settings: Settings) -> Iterates:
    run = Run(nlp, start, settings)
    yield run.iterate("" if start.restorations else "start")
    while True:
        first, solution = run.solve_subproblems()  # Step 1
        prediction = run.update_penalty(first, solution)  # Step 2
        trial = run.try_step(solution, prediction)  # Step 3
        bounded = run.update_radius(trial, solution)
        if trial.point is not None:
            yield run.accept(trial, solution, prediction, bounded=bounded)  # Step 4
        else:
            yield run.reject(solution)
        if run.at_dead_end():
            return Status.STALLED


def _first_weights(model: Model, point: Point) -> Vector:
    """Undo the scaling up of a row that is flat at the start, but far from satisfied."""
    wanted = 100 / np.maximum(100, abs(model.violation(point)))
    return np.maximum(wanted, np.minimum(1.0, 1 / model.row_scale))


class Trial(NamedTuple):
    point: Point | None  # None if it is rejected
    ratio: float
    length: float
    kind: str


class Run:
    """The state of the algorithm, and its steps."""

    def __init__(self, nlp: ScaledNLP, start: Start, settings: Settings) -> None:
        model, self._curvature, self._measure, algebra = nlp
        self._model, self._region = model, Region(model, algebra.kkt_solver())
        self._corrections = CORRECTIONS if settings.correction else 0
        self._here = here = self._subproblems(start.point, _first_weights(model, start.point))
        self._sides: Vector = np.zeros(model.n + model.m)  # the limits that the last step held
        multipliers = start.multipliers
        if multipliers is None:
            multipliers = here.fitted_multipliers(self._sides)
            multipliers *= max_norm(multipliers) <= LARGEST_FIRST_MULTIPLIER
        elif start.bound_multipliers is not None:
            self._sides = np.sign(np.append(start.bound_multipliers, multipliers))
        self._multipliers = self._reported = multipliers
        self._errors = self._measure.errors(start.point, multipliers)
        self._penalty, self._cusp = Penalty(), Cusp(self._measure)
        self._radius = self._fresh_radius()
        self._usual_radius: float | None = None  # while a wider one is on trial
        if self._region.is_ball and model.m == model.n and not settings.initial_radius:
            # A square system has nothing to weigh against its Newton step, so that is tried first.
            whole = here.first(LONGEST_FIRST * self._radius, self._sides, None, math.inf).step
            if (wider := 1.2 * norm(whole) / DELTA) > self._radius:
                self._usual_radius, self._radius = self._radius, wider
        if settings.initial_radius:
            self._radius = model.scaled_length(settings.initial_radius)
        # P may be unbounded below far from the constraints.
        self._ceiling = min(start.ceiling, 10 * max(1.0, here.violation, here.steepness))
        self._hessian: Hessian | None = None
        self._secant: tuple[QuasiNewton, Point] | None = None
        self._straining = False  # the linearised constraints are out of reach, and slow to give
        self._tries_newton = False  # the last step was Newton's, so the next is likely to be
        self._slope = math.inf  # of the violation, while that is slow to fall
        self._idle, self._least_error = 0, math.inf

    def iterate(self, kind: str, length: float = 0.0) -> Iterate:
        point, errors = self._here.point, self._errors
        return Iterate(
            point, self._reported, kind, length, self._penalty.value, self._radius, errors=errors
        )

    def solve_subproblems(self) -> tuple[FirstStep, Solution]:
        here, hessian, radius, sides = (
            self._here,
            self._model_hessian(),
            self._radius,
            self._sides,
        )
        if (
            self._tries_newton
            and self._region.is_ball
            and not (self._cusp.active or self._straining)
        ):
            self._tries_newton = False
            if both := here.both_at_once(radius, hessian, self._multipliers):
                return both
        if self._cusp.active:
            # Where no multipliers exist, they do for the constraints moved by their tiny error.
            first = FirstStep(np.zeros(self._model.n), 1.0, 0.0)
        else:
            first = here.first(
                radius, sides, hessian if self._straining else None, self._penalty.value
            )
        return first, here.second(
            first, radius, sides, hessian, self._penalty.value, self._multipliers
        )

    def update_penalty(self, first: FirstStep, solution: Solution) -> Prediction:
        hessian, may_cut = self._model_hessian(), not self._straining
        return self._penalty.update(self._here, hessian, first, solution, may_cut=may_cut)

    def try_step(self, solution: Solution, prediction: Prediction) -> Trial:
        here, model, length = self._here, self._model, self._region.norm(solution.step)
        point = None
        if prediction.reduction >= -prediction.rounding:
            point = self._evaluate(here.point.x + solution.step)
        ratio, kind = self._ratio(point, prediction), "sqp"
        # A correction can also let the region grow, if that is what holds the step back.
        enough = GOOD if length > 0.5 * self._radius else POOR
        for _ in range(self._corrections):
            if point is None or ratio >= enough or not self._bent(point, solution, prediction):
                break
            correction = here.correction(point, solution, self._radius)
            if not 0 < self._region.norm(correction) < length:
                break
            corrected, before = self._evaluate(point.x + correction), ratio
            if (better := self._ratio(corrected, prediction)) > ratio:
                point, ratio, kind = corrected, better, "corrected"
            if ratio == before or ratio < min(0.0, 0.5 * before):
                break
        least = 0.0 if self._usual_radius is None else GOOD
        if point is not None and ratio > least and model.differentiate(point):
            return Trial(point, ratio, length, kind)
        return Trial(None, 0.0, length, kind)

    def update_radius(self, trial: Trial, solution: Solution) -> bool:
        """(2.20). True if the old radius bounded the step."""
        radius, usual, self._usual_radius = self._radius, self._usual_radius, None
        if usual is not None and trial.point is None:
            self._radius = usual
        elif trial.ratio >= POOR and solution.shift == math.inf:  # a smaller program is easier
            self._radius = max(radius / 4, 2 * trial.length)
        elif trial.ratio >= GOOD:
            self._radius = max(radius, 2 * trial.length)
        elif trial.ratio < POOR:
            self._radius = min(radius / 4, trial.length / 2) or radius / 4
        return trial.length > 0.99 * radius

    def accept(
        self, trial: Trial, solution: Solution, prediction: Prediction, *, bounded: bool
    ) -> Iterate:
        assert trial.point is not None
        before = self._here.violation
        consistent = prediction.gain >= 0.99 * before - self._here.noise or self._cusp.active
        self._here, self._hessian = self._subproblems(trial.point, self._here.weights), None
        self._sides, self._tries_newton = solution.sides, solution.is_newton and consistent
        self._update_multipliers(solution, consistent, bounded or solution.shift > 0)
        here, errors = self._here, self._errors

        slow = prediction.gain < 0.9 * before and here.violation > 0.5 * before
        self._note_strain(trial, slow=slow and not self._measure.feasible(errors), bounded=bounded)
        if self._slope <= STATIONARY and abs(before - here.violation) <= here.noise:
            self._slope = 0.0  # what is left of it is rounding
        self._cusp.note(errors, here.violation)
        unseen = prediction.reduction <= 10 * prediction.rounding
        self._idle = self._idle + 1 if unseen and errors.scaled > 0.9 * self._least_error else 0
        self._least_error = min(self._least_error, errors.scaled)
        return self.iterate(trial.kind, trial.length)

    def reject(self, solution: Solution) -> Iterate:
        """The point stays, but the subproblem may have found better multipliers for it."""
        errors = self._measure.errors(self._here.point, solution.multipliers)
        if errors.scaled < 0.5 * self._errors.scaled:
            self._multipliers = self._reported = solution.multipliers
            self._errors, self._hessian = errors, None
        return self.iterate("")

    def at_dead_end(self) -> bool:
        here = self._here
        return (
            self._idle >= IDLE_STEPS
            or not self._radius >= 1e-15 * max(1e-5, max_norm(here.point.x))
            or not self._penalty.value < 1e100
            or self._slope <= 1e-8
        )

    def _fresh_radius(self) -> float:
        size = self._region.norm
        return max(size(self._here.point.x), size(np.ones(self._model.n)))

    def _subproblems(self, point: Point, weights: Vector) -> Subproblems:
        pattern = self._curvature.pattern(point)
        return Subproblems(self._model, self._region, point, weights, pattern)

    def _evaluate(self, x: Vector) -> Point | None:
        return self._model.evaluate(clipped(x, self._model.lower, self._model.upper))

    def _ratio(self, point: Point | None, prediction: Prediction) -> float:
        """(2.16) and (2.17). It tends to one as both reductions sink into rounding."""
        here = self._here
        ceiling = self._ceiling + 100 * here.noise
        if point is None or not (violation := here.violation_at(point)) <= ceiling:
            return -math.inf
        change = point.objective - here.point.objective
        change += self._penalty.value * (violation - here.violation)
        return reduction_ratio(
            change, -max(prediction.reduction, 0.0), prediction.rounding + 1e-300
        )

    def _bent(self, point: Point, solution: Solution, prediction: Prediction) -> bool:
        """Whether the constraints' curvature has much to do with the step's failure."""
        here = self._here
        error = here.linearization_error(point, solution.step)
        damage = self._penalty.value * abs(
            here.violation_at(point) - here.violation + prediction.gain
        )
        damage += abs(dot(solution.multipliers / here.weights, error))
        return damage > 0.05 * prediction.reduction + prediction.rounding

    def _note_strain(self, trial: Trial, *, slow: bool, bounded: bool) -> None:
        """Choose between the two forms of the first subproblem.

        Gauss-Newton steps are the better ones along a valley. With B they are Newton's, which
        are needed where the violation's own curvature decides.
        """
        here, before = self._here, self._slope
        self._slope = here.violation_slope() if slow else math.inf
        if not self._straining:
            self._straining = slow and (trial.ratio < GOOD or not bounded)
        elif bounded or not slow:
            self._straining = slow
        else:
            objective_terms = max_norm(here.point.gradient) * max(1.0, max_norm(here.point.x))
            if self._penalty.value * here.violation * self._slope < 10 * objective_terms:
                self._penalty.value *= 4  # the objective is what holds d1 back
            else:
                self._straining = self._slope < 0.5 * before

    def _update_multipliers(self, solution: Solution, consistent: bool, bounded: bool) -> None:
        """The subproblem's, unless they were pushing against the trust region."""
        here, optimality = self._here, self._errors.scaled_optimality
        multipliers = self._reported = solution.multipliers
        self._errors = errors = self._measure.errors(here.point, multipliers)
        distorted = bounded or not consistent
        if distorted or (
            errors.scaled_optimality > 0.1 * optimality and errors.scaled_violation < 1e-4
        ):
            fitted = here.fitted_multipliers(solution.sides, 0.0 if distorted else multipliers)
            fitted_errors = self._measure.errors(here.point, fitted)
            if fitted_errors.scaled_optimality < errors.scaled_optimality:
                self._reported, self._errors = fitted, fitted_errors
            multipliers = fitted if distorted else multipliers
        size, largest = norm(multipliers / here.weights), 10 * self._penalty.value
        if not consistent and size > largest:  # those of P itself never exceed the penalty
            multipliers = multipliers * (largest / size)
        self._multipliers = multipliers

    def _model_hessian(self) -> Hessian:
        """B: of the Lagrangian or, while the violation holds out, of P, which is smooth there."""
        if self._hessian is None:
            here, multipliers = self._here, self._multipliers
            if self._straining:
                multipliers = self._penalty.value / here.violation * here.weights * here.excess
            square = self._region.is_ball and self._model.m == self._model.n
            if square and not (max_norm(here.point.gradient) or max_norm(multipliers)):
                self._hessian = here.no_hessian  # with no objective, it would have no say
            elif self._curvature.is_factorable:
                self._hessian = self._curvature.hessian(here.point, multipliers)
            else:
                self._hessian = self._secant_hessian(here.point, multipliers)
        return self._hessian

    def _secant_hessian(self, point: Point, multipliers: Vector) -> Hessian:
        """Damped BFGS in place of Hessian products, which a factorisation cannot use."""
        if self._secant is None:
            matrix = self._curvature.new_secants("bfgs")
        else:
            matrix, last = self._secant
            change = point.lagrangian_gradient(multipliers) - last.lagrangian_gradient(multipliers)
            matrix.update(point.x - last.x, change)
        self._secant = matrix, point
        return matrix.hessian()
