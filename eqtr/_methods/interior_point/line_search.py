"""Turn Newton directions into steps that the filter accepts."""

import math

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import dot, max_norm, norm, stepped
from eqtr._methods.interior_point.barrier_problem import BarrierProblem, Position, Step
from eqtr._methods.interior_point.filter import Filter
from eqtr._methods.interior_point.newton import Direction, NewtonSystem
from eqtr._methods.interior_point.schedule import Schedule
from eqtr._methods.interior_point.settings import Settings
from eqtr._types import EPSILON, Vector

GROWN, NOTABLE = 2.0, 1e-6  # a violation, over the last; and in itself
BENT = 0.5  # the most that a step which lets it grow may need in correction
CORRECTIONS = 4
WATCHDOG_TRIGGER = 10  # shortened steps in a row before full ones are tried on trust
WATCHDOG_STEPS = 3
ALIGNED = 0.99  # the cosine between two steps of a series
LONGEST, SHORTFALL = 8.0, 0.97  # a multiple of Newton's step; the share of the sum that is taken
WILD = 1e3  # times the step: a longer correction comes from a wall, and not from curvature
LEVEL = 1e-6  # a change of this share of the value may be noise
PROBE_REACH = 0.2  # a probe that meets a bound sooner says nothing about the central path


def _is_level(here: Position, trial: Position, barrier: float) -> bool:
    before = here.value(barrier)
    unchanged = abs(trial.value(barrier) - before) <= LEVEL * abs(before)
    return unchanged and trial.violation <= max(here.violation, 1e-12)


class LineSearch:
    _may_probe: bool
    _may_centre: bool
    _square: bool

    def __init__(
        self, problem: BarrierProblem, first: Position, schedule: Schedule, settings: Settings
    ) -> None:
        self._problem, self._schedule, self._settings = problem, schedule, settings
        self.system = NewtonSystem(problem, settings)
        self.filter = Filter(first.violation, settings.violation_allowance)
        self.length = 1.0  # of the last step, as a multiple of Newton's
        self._shortened = 0  # steps in a row
        self._watched: Direction | None = None
        self._trusted = 0
        self._last_whole_step: Vector | None = None
        self.abandoned: Position | None = None  # where a watchdog began that led to nothing
        self._factored_at: Position | None = None
        self._may_probe = settings.probing and not settings.primal and problem.box.count > 0
        self._may_centre = self._may_probe and settings.radius is None
        self._square = problem.model.m == problem.form.size

    def restart(self) -> None:
        """Forget the past: the barrier problem has changed."""
        self.filter.clear()
        self._watched = None

    @property
    def on_trust(self) -> bool:
        return self._watched is not None

    def take(self, here: Position, hessian: Hessian) -> Step | None:
        self._factored_at = here
        step = self._take(here, hessian)
        self._factored_at = None
        self._problem.kkt.retire()
        return step

    def _take(self, here: Position, hessian: Hessian) -> Step | None:
        schedule, system = self._schedule, self.system
        calm = self._watched is None and self._shortened == 0 and system.shift == 0
        probing = self._may_probe and calm
        direction = system.factor(here, hessian, schedule.weight, 0 if probing else schedule.weight)
        if probing and direction is not None:
            if system.shift == 0 and (step := self._predict_and_correct(direction)):
                return step
            direction = system.solve(here, schedule.weight, None)
        if direction is None:
            return self._retreat()
        if direction.relative_size < 10 * EPSILON:
            trial = self._problem.advance(here, direction.primal, direction.longest)
            if trial is None:
                return None
            return self._accept(direction, trial, direction.longest, "tiny")
        if self._watched is None and self._shortened >= WATCHDOG_TRIGGER:
            self._watched, self._trusted, self._shortened = direction, 0, 0
        if self._watched is not None:
            return self._on_trust(direction, self._watched)
        return (
            self._centre(direction)
            or self._search(direction, direction.longest)
            or self._by_error(direction)
        )

    def _centre(self, plain: Direction) -> Step | None:
        if self._shortened or not self._may_centre:
            return None
        direction = self.system.centred(plain)
        # Centring may turn a step that was to lower the value into one that raises it.
        if direction is plain or (direction.slope >= 0 and self.filter.seeks_value(plain, 1.0)):
            return None
        return self._whole_step(direction)

    def _predict_and_correct(self, affine: Direction) -> Step | None:
        """Mehrotra's step: the direction for no barrier shows how far the weight can fall."""
        here = affine.origin
        before, after, reach, excess = self._problem.box.probe(here.gaps, here.duals, affine.primal)
        if reach < PROBE_REACH:
            return None
        self._schedule.follow_probe(here, before, after)
        direction = self.system.solve(here, self._schedule.weight, excess)
        if direction is None or direction.longest < reach or direction.relative_size < 1e-12:
            return None
        return self._whole_step(direction)

    def _whole_step(self, direction: Direction) -> Step | None:
        length = direction.longest
        trial = self._problem.advance(direction.origin, direction.primal, length)
        if trial is None or not self._passes(direction, trial, length):
            return None
        if self._overreaches(direction, trial, length):
            return None
        self.filter.record(direction, trial, length)
        return self._accept(direction, trial, length, "newton")

    def _search(self, direction: Direction, length: float) -> Step | None:
        here = direction.origin
        shortest = max(self.filter.shortest_step(direction), EPSILON / direction.relative_size)
        blocked = False
        while True:
            full = length == direction.longest
            trial = self._problem.advance(here, direction.primal, length)
            step = None
            if trial is not None and self._passes(direction, trial, length):
                if self._overreaches(direction, trial, length):
                    trial = None
                else:
                    further = self._extrapolate(direction, trial) if length == 1 else None
                    step = further or self._accept(direction, trial, length, "newton")
            elif trial is not None and self._nears_root(direction, trial, length):
                if step := self._accept(direction, trial, length, "newton"):
                    self._shortened = 0
                    self.filter.clear()
                    return step
            elif trial is not None and full and _is_level(here, trial, direction.barrier):
                step = self._by_error(direction)
            if step is None and trial is not None:
                blocked = self.filter.improves(direction, trial, length)
                if full and self._settings.correction and trial.violation >= here.violation > 0:
                    step = self._correct(direction, trial)
            if step is not None:
                self.filter.record(direction, step.position, length)
                self.filter.note_blocking(blocked)
                self._shortened = 0 if full else self._shortened + 1
                self.system.damp(length / direction.longest)
                return step
            length *= 0.5
            if not length >= shortest:
                return None

    def _extrapolate(self, direction: Direction, trial: Position) -> Step | None:
        """Towards a singular solution, Newton's steps form a geometric series: try for its sum."""
        here, step, last = direction.origin, direction.primal, self._last_whole_step
        if last is None or self.system.shift > 0 or not self._settings.correction:
            return None
        ratio = norm(step) / norm(last)
        if not (0.3 < ratio < 1.05 and dot(step, last) > ALIGNED * norm(step) * norm(last)):
            return None
        longer = step * (SHORTFALL / max(1 - ratio, 1 / LONGEST))
        if self._problem.box.longest_step(here.gaps, longer, 0.99) < 1:
            return None
        further, barrier = self._problem.advance(here, longer), direction.barrier
        if further is None or further.violation > max(trial.violation, 1e-13):
            return None
        # With its multipliers, a fall in the violation may pay for a rise in the value.
        paid = dot(here.multipliers, further.residual - trial.residual)
        rise = further.value(barrier) - trial.value(barrier)
        if min(rise, rise + paid) > 0 or not self.filter.admits(further, barrier):
            return None
        found = self._accept(direction, further, 1.0, "extrapolated")
        return found and Step(further, found.kind, max_norm(longer))

    def _overreaches(self, direction: Direction, trial: Position, length: float) -> bool:
        """The filter would trade any violation for a little value, far beyond the linear model."""
        here = direction.origin
        grown = trial.violation > max(GROWN * here.violation, NOTABLE)
        if not (grown and here is self._factored_at):
            return False
        curved = stepped(trial.residual, length - 1, here.residual)
        return BENT * length < self.system.remedy(curved, direction) < math.inf

    def _nears_root(self, direction: Direction, trial: Position, length: float) -> bool:
        """The test for a square system, whose rows' units may hide that the step gains."""
        usable = self._square and direction.origin is self._factored_at and self.system.shift == 0
        if not (usable and trial.violation <= self.filter.largest_violation):
            return False
        return self.system.remedy(trial.residual, direction) <= 1 - length / 4

    def _passes(self, direction: Direction, trial: Position, length: float) -> bool:
        return self.filter.improves(direction, trial, length) and self.filter.admits(
            trial, direction.barrier
        )

    def _correct(self, direction: Direction, trial: Position) -> Step | None:
        """Second-order corrections, for the curvature of the constraints."""
        here, length, target = direction.origin, direction.longest, direction.origin.residual
        for _ in range(CORRECTIONS):
            target = stepped(trial.residual, length, target)
            corrected = self.system.corrected(direction, target)
            if corrected is None or corrected.size > WILD * direction.size:
                return None
            length = corrected.longest
            better = self._problem.advance(here, corrected.primal, length)
            if better is not None and self._passes(direction, better, direction.longest):
                return self._accept(corrected, better, length, "corrected")
            if better is None or better.violation >= 0.99 * trial.violation:
                return None
            trial = better
        return None

    def _on_trust(self, direction: Direction, watched: Direction) -> Step | None:
        """The watchdog: a few full steps may be worse, if the last of them makes up for it."""
        trial = self._problem.advance(direction.origin, direction.primal, direction.longest)
        if trial is not None and self._passes(watched, trial, watched.longest):
            self.filter.record(watched, trial, watched.longest)
            self._watched = None
        elif (
            trial is None
            or self._trusted == WATCHDOG_STEPS
            or trial.violation > self.filter.largest_violation
        ):
            return self._retreat()
        self._trusted += 1
        return self._accept(direction, trial, direction.longest, "watchdog") or self._retreat()

    def _retreat(self) -> Step | None:
        watched, self._watched = self._watched, None
        if watched is None:
            return None
        step = self._search(watched, 0.5 * watched.longest)
        if step is None:
            self.abandoned = watched.origin
        return step

    def _by_error(self, direction: Direction) -> Step | None:
        """Near a solution rounding hides the gain in value, but not the gain in optimality."""
        here, barrier = direction.origin, direction.barrier
        trial = self._problem.advance(here, direction.primal, direction.longest)
        if trial is None or trial.violation > self.filter.largest_violation:
            return None
        rise = trial.value(barrier) - here.value(barrier)
        if trial.violation >= here.violation and rise > LEVEL * max(1.0, abs(here.value(barrier))):
            return None  # the slopes vanish on a plateau too
        step = self._accept(direction, trial, direction.longest, "newton")
        if step is None or not self._error(trial, barrier) < 0.9 * self._error(here, barrier):
            return None
        self.filter.clear()
        return step

    def _error(self, position: Position, barrier: float) -> float:
        stationarity, least, largest, _, _ = self._problem.box.errors(
            position.lagrangian_gradient, position.gaps, position.duals
        )
        centrality = max(0.0, largest - barrier, barrier - least)
        return stationarity + centrality + max_norm(position.residual)

    def _accept(
        self, direction: Direction, trial: Position, length: float, kind: str
    ) -> Step | None:
        if self.system.shift == 0:  # then the multipliers need no further solve
            self._problem.kkt.set_aside()
        if not self._problem.differentiate(trial):
            return None
        factored = direction.origin is self._factored_at and kind != "watchdog"
        self.system.update_duals(direction, trial, length, factored=factored)
        self.length = length
        self._last_whole_step = direction.primal if length == 1 and kind == "newton" else None
        return Step(trial, kind, length * direction.size)
