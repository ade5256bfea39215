"""Newton's step, by Waechter and Biegler's filter line search with Mehrotra's and Gondzio's
corrections."""

import math

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import axpy, dot, max_norm, norm
from eqtr._methods.interior_point.barrier_problem import BarrierPoint, BarrierProblem, Step
from eqtr._methods.interior_point.barrier_update import BarrierUpdate
from eqtr._methods.interior_point.constants import (
    AFFINE_REACH,
    ALIGNED,
    BOUNDARY_FRACTION,
    CORRECTION_GAIN,
    CORRECTIONS,
    LONGEST_CORRECTION,
    LONGEST_SUM,
    PENALTY_SHARE,
    PROGRESS,
    ROUNDING,
    RULES,
    SERIES_RATIOS,
    SIGNIFICANT,
    SUM_SHARE,
    TRUSTED,
)
from eqtr._methods.interior_point.filter import Filter
from eqtr._methods.interior_point.newton import Direction, NewtonSystem
from eqtr._methods.interior_point.settings import Settings
from eqtr._methods.trust_region.acceptance import reduction_ratio
from eqtr._types import NOISE, Vector


class LineSearch:
    """
    Attributes:
        length: Of the last step, as a multiple of Newton's.
        is_nonconvex: The last call ended at a wrong inertia, which it was not to correct.
    """

    def __init__(
        self,
        problem: BarrierProblem,
        first: BarrierPoint,
        barrier: BarrierUpdate,
        settings: Settings,
    ) -> None:
        self._problem, self._barrier, self._settings = problem, barrier, settings
        self._system = NewtonSystem(problem, settings)
        self.filter = Filter(first.violation, settings.cautious)
        self.length, self.is_nonconvex = 1.0, False
        self._shortened = False  # the last step
        self._backtracks = True
        self._last_whole_step: Vector | None = None
        self._may_correct = not (settings.cautious or settings.primal) and problem.box.count > 0

    def take(
        self, here: BarrierPoint, hessian: Hessian, may_shift: bool, backtracks: bool
    ) -> Step | None:
        system, self._backtracks = self._system, backtracks
        calm = self._may_correct and not self._shortened
        adaptive = calm and system.shift == 0 and RULES.adaptive_mu
        mu, step = self._barrier.mu, None
        direction = system.factor(here, hessian, mu, 0.0 if adaptive else mu, may_shift)
        self.is_nonconvex = direction is None and not may_shift
        if adaptive and direction is not None:
            step = self._predict_and_correct(direction) if system.shift == 0 else None
            direction = None if step else system.solve(here, self._barrier.mu, None)
        if direction is not None and direction.relative_size < NOISE:
            trial = self._problem.advance(here, direction.primal, direction.longest)
            step = self._accept(direction, trial, direction.longest, "tiny") if trial else None
        elif direction is not None:
            step = self._centre(direction) if calm and RULES.centring else None
            step = step or self._search(direction) or self._by_error(direction)
        self._problem.kkt.free_matrix()
        return step

    def _predict_and_correct(self, affine: Direction) -> Step | None:
        """Mehrotra's step: the direction for no barrier shows how far mu can fall."""
        here, box = affine.origin, self._problem.box
        before, after, reach, corrector = box.affine_step(here.gaps, here.duals, affine.primal)
        if reach < AFFINE_REACH:
            return None
        self._barrier.adapt(here, before, after)
        direction = self._system.solve(here, self._barrier.mu, corrector)
        if direction is None or direction.longest < reach or direction.relative_size < ROUNDING:
            return None
        return self._whole_step(direction)

    def _centre(self, plain: Direction) -> Step | None:
        direction = plain if self._settings.radius else self._system.centred(plain)
        # Centring may turn a step that was to lower the value into one that raises it.
        if direction is plain or (direction.slope >= 0 and self.filter.seeks_value(plain, 1.0)):
            return None
        return self._whole_step(direction)

    def _whole_step(self, direction: Direction) -> Step | None:
        length = direction.longest
        trial = self._problem.advance(direction.origin, direction.primal, length)
        if trial is None or not self.filter.accepts(direction, trial, length):
            return None
        if self._outruns_model(direction, trial, length):
            return None
        self.filter.record(direction, trial, length)
        return self._accept(direction, trial, length, "newton")

    def _search(self, direction: Direction) -> Step | None:
        """Step A-5."""
        length = direction.longest
        shortest = self.filter.shortest_step(direction) if self._backtracks else length / 2
        while True:
            trial = self._problem.advance(direction.origin, direction.primal, length)
            accepted = trial is not None and self.filter.accepts(direction, trial, length)
            if trial and not accepted and self._nears_root(direction, trial, length):
                self.filter.clear()
                self._shortened = False
                return self._accept(direction, trial, length, "newton")
            step = self._try(direction, trial, length, accepted) if trial else None
            if step is not None:
                self.filter.record(direction, step.position, length)
                self._shortened = length < direction.longest
                self._system.damp(length / direction.longest)
                return step
            length *= 0.5
            if not length >= shortest:
                return None

    def _try(
        self, direction: Direction, trial: BarrierPoint, length: float, accepted: bool
    ) -> Step | None:
        here = direction.origin
        if accepted:
            if self._outruns_model(direction, trial, length):
                return None
            further = self._extrapolate(direction, trial) if length == 1 else None
            return further or self._accept(direction, trial, length, "newton")
        if length < direction.longest:
            return None
        before = here.value(direction.mu)
        level = abs(trial.value(direction.mu) - before) <= SIGNIFICANT * abs(before)
        level = level and trial.violation <= max(here.violation, ROUNDING)
        step = self._by_error(direction) if level else None
        if step is None and self._settings.correction and trial.violation >= here.violation > 0:
            return self._correct(direction, trial)
        return step

    def _outruns_model(self, direction: Direction, trial: BarrierPoint, length: float) -> bool:
        """The filter alone would trade any violation for a little value, and the reverse."""
        here, mu = direction.origin, direction.mu
        if not self._backtracks and here.violation > SIGNIFICANT:
            y, violation = here.multipliers + direction.dual, norm(here.residual)
            curvature = max(0.0, dot(y, here.residual) - direction.slope)  # by Newton's equations
            change = length * (direction.slope + 0.5 * length * curvature)
            penalty = max(norm(y), change / ((1 - PENALTY_SHARE) * length * violation))
            actual = trial.merit(mu, penalty) - here.merit(mu, penalty)
            predicted = change - penalty * length * violation
            if reduction_ratio(actual, predicted, here.merit_noise(mu, penalty)) < TRUSTED:
                return True
        if (
            trial.violation <= max(2 * here.violation, SIGNIFICANT)
            or not RULES.limit_violation_growth
        ):
            return False
        curved = axpy(trial.residual, length - 1, here.residual)
        return 0.5 * length < self._system.simplified_correction(curved, direction) < math.inf

    def _nears_root(self, direction: Direction, trial: BarrierPoint, length: float) -> bool:
        """Deuflhard's test for a square system, whose rows' units may hide that the step gains."""
        square = self._problem.model.m == self._problem.form.size and self._system.shift == 0
        usable = square and trial.violation <= self.filter.largest_violation
        if not (usable and RULES.natural_monotonicity):
            return False
        return self._system.simplified_correction(trial.residual, direction) <= 1 - length / 4

    def _extrapolate(self, direction: Direction, trial: BarrierPoint) -> Step | None:
        """Towards a singular solution, Newton's steps form a geometric series: try for its sum."""
        here, step, last = direction.origin, direction.primal, self._last_whole_step
        allowed = self._settings.correction and RULES.extrapolation
        if last is None or self._system.shift > 0 or not allowed:
            return None
        ratio, aligned = (
            norm(step) / norm(last),
            dot(step, last) > ALIGNED * norm(step) * norm(last),
        )
        if not (aligned and SERIES_RATIOS[0] < ratio < SERIES_RATIOS[1]):
            return None
        longer = step * (SUM_SHARE / max(1 - ratio, 1 / LONGEST_SUM))
        if self._problem.box.longest_step(here.gaps, longer, BOUNDARY_FRACTION) < 1:
            return None
        further, mu = self._problem.advance(here, longer), direction.mu
        if further is None or further.violation > max(trial.violation, ROUNDING):
            return None
        # With its multipliers, a fall in the violation may pay for a rise in the value.
        paid = dot(here.multipliers, further.residual - trial.residual)
        rise = further.value(mu) - trial.value(mu)
        if min(rise, rise + paid) > 0 or not self.filter.admits(further, mu):
            return None
        found = self._accept(direction, further, 1.0, "extrapolated")
        return Step(further, found.kind, max_norm(longer)) if found else None

    def _correct(self, direction: Direction, trial: BarrierPoint) -> Step | None:
        """Section 2.4. Each correction has its own multipliers and its own step to the boundary."""
        here, length, target = direction.origin, direction.longest, direction.origin.residual
        for _ in range(CORRECTIONS):
            target = axpy(trial.residual, length, target)
            corrected = self._system.corrected(direction, target)
            longest = LONGEST_CORRECTION * direction.size if RULES.limit_corrections else math.inf
            if corrected is None or corrected.size > longest:
                return None
            length = corrected.longest
            better = self._problem.advance(here, corrected.primal, length)
            if better is not None and self.filter.accepts(direction, better, direction.longest):
                return self._accept(corrected, better, length, "corrected")
            if better is None or better.violation >= CORRECTION_GAIN * trial.violation:
                return None
            trial = better
        return None

    def _by_error(self, direction: Direction) -> Step | None:
        """Near a solution rounding hides the gain in value, but not the gain in optimality."""
        here, mu, length = direction.origin, direction.mu, direction.longest
        trial = (
            self._problem.advance(here, direction.primal, length) if RULES.accept_by_error else None
        )
        if trial is None or trial.violation > self.filter.largest_violation:
            return None
        rises = trial.value(mu) - here.value(mu) > SIGNIFICANT * max(1.0, abs(here.value(mu)))
        if rises and (trial.violation >= here.violation or not self._backtracks):
            return None  # the slopes vanish on a plateau too
        step = self._accept(direction, trial, length, "newton")
        if step is None or not self._error(trial, mu) < PROGRESS * self._error(here, mu):
            return None
        self.filter.clear()
        return step

    def _error(self, position: BarrierPoint, mu: float) -> float:
        stationarity, least, largest, _ = self._problem.box.errors(
            position.lagrangian_gradient, position.gaps, position.duals
        )
        return stationarity + max(0.0, largest - mu, mu - least) + max_norm(position.residual)

    def _accept(
        self, direction: Direction, trial: BarrierPoint, length: float, kind: str
    ) -> Step | None:
        self._problem.kkt.free_factors()
        if not self._problem.differentiate(trial):
            return None
        self._system.update_duals(direction, trial, length)
        self.length = length
        self._last_whole_step = direction.primal if length == 1 and kind == "newton" else None
        return Step(trial, kind, length * direction.size)
