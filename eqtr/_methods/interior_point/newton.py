"""The factorised primal-dual step (1.25), with a line search."""

from typing import NamedTuple

import numpy as np

from eqtr._kernels.barrier import relative_size
from eqtr._kernels.hessian import Hessian
from eqtr._kernels.vectors import dot, max_norm
from eqtr._linalg.convexify import Convexifier
from eqtr._methods.interior_point.barrier_problem import (
    BarrierProblem,
    Position,
    boundary_fraction,
)
from eqtr._methods.interior_point.filter import Filter
from eqtr._methods.interior_point.settings import Settings
from eqtr._types import EPSILON, Vector

CORRECTIONS = 4
WATCHDOG_TRIGGER = 10  # shortened steps in a row before full ones are tried on trust
WATCHDOG_STEPS = 3


class Step(NamedTuple):
    position: Position
    kind: str
    norm: float


class Direction(NamedTuple):
    origin: Position
    primal: Vector
    dual: Vector
    slope: float
    longest: float  # the multiple that the fraction to the boundary allows
    top: Vector  # of the right-hand side
    excess: Vector | None  # Mehrotra's second-order term, if the direction allows for it


class NewtonSteps:
    def __init__(self, problem: BarrierProblem, first: Position, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self.convexifier = Convexifier(problem.kkt)
        self.filter = Filter(first.violation, settings.violation_allowance)
        self.length = 1.0  # of the last step, as a multiple of Newton's
        self.barrier = 0.0
        self._shortened = 0
        self._blocked = 0  # line searches in a row in which the filter alone refused a step
        self._filter_resets = 0
        self._watched: Direction | None = None
        self._trusted = 0
        self._smooth = self._full = True
        self._least_shift = 0.0

    def restart(self) -> None:
        """Forget the line search's past: the barrier problem has changed."""
        self.filter.clear()
        self._watched = None

    def take(self, here: Position, hessian: Hessian, barrier: float, lowest: float) -> Step | None:
        """A step for `barrier`, or for a weight down to `lowest` if one looks within reach."""
        self.barrier = barrier
        box, settings = self._problem.box, self._settings
        self._pull = here.jacobian.transpose_dot(here.multipliers)
        probing = box.count > 0 and settings.probing and self._watched is None and self._smooth
        gradient = here.gradient if probing else box.gradient(here.gradient, here.gaps, barrier)
        top = -(gradient + self._pull)
        solution = self.convexifier.solve(
            hessian,
            here.jacobian,
            top,
            -here.residual,
            diagonal=box.curvature(
                here.gaps, barrier / here.gaps if settings.primal else here.duals
            ),
            dual_shift=settings.dual_shift * barrier**0.25,
            least_shift=self._least_shift,
        )
        self._smooth = self.convexifier.shift == 0 or settings.t5 > 0
        direction = None
        if solution is not None and probing:
            if self._smooth and (step := self._predict_and_correct(here, solution[0], lowest)):
                return step
            direction = self._solve(here, None)
        elif solution is not None:
            direction = self._direction(here, top, solution, dot(gradient, solution[0]), None)
        if direction is None:
            return self._retreat()
        if relative_size(direction.primal, here.variables) < 10 * EPSILON:
            trial = self._problem.advance(here, direction.primal, direction.longest)
            return trial and self._accept(direction, trial, direction.longest, "tiny")
        if self._watched is None and self._shortened >= WATCHDOG_TRIGGER:
            self._watched, self._trusted, self._shortened = direction, 0, 0
        if self._watched is not None:
            return self._on_trust(direction, self._watched)
        return self._search(direction, direction.longest) or self._by_error(direction)

    def _predict_and_correct(self, here: Position, affine: Vector, lowest: float) -> Step | None:
        """Mehrotra's step: the step for no barrier shows how far the weight can fall."""
        t = self._settings
        before, after, reach, excess = self._problem.box.probe(here.gaps, here.duals, affine)
        if reach < t.t1 or not self._full:
            return None
        wanted = max(lowest, before * max(t.t2, (after / before) ** 3))
        if wanted < self.barrier:
            self.barrier = wanted
            self.filter.clear()
        if t.t4 == 0:
            return None
        direction = self._solve(here, excess)
        if direction is None or direction.longest < reach:
            return None
        if relative_size(direction.primal, here.variables) < 1e-12:
            return None
        return self._search(direction, direction.longest, backtrack=False)

    def _solve(self, here: Position, excess: Vector | None) -> Direction | None:
        box = self._problem.box
        gradient = box.gradient(here.gradient, here.gaps, self.barrier)
        aim = gradient
        if excess is not None:
            aim = box.gradient(here.gradient, here.gaps, self.barrier, excess)
        top = -(aim + self._pull)
        solution = self._problem.kkt.solve(top, -here.residual)
        return solution and self._direction(here, top, solution, dot(gradient, solution[0]), excess)

    def _direction(
        self,
        here: Position,
        top: Vector,
        solution: tuple[Vector, Vector],
        slope: float,
        excess: Vector | None,
    ) -> Direction:
        fraction = boundary_fraction(self.barrier)
        longest = self._problem.box.longest_step(here.gaps, solution[0], fraction)
        return Direction(here, *solution, slope, longest, top, excess)

    def _search(
        self, direction: Direction, length: float, *, backtrack: bool = True
    ) -> Step | None:
        here, barrier, slope = direction.origin, self.barrier, direction.slope
        shortest = self.filter.shortest_step(here, slope)
        blocked = False
        while True:
            full = length == direction.longest
            trial = self._problem.advance(here, direction.primal, length)
            taken, taken_length, kind = direction, length, "newton"
            if trial is not None and not self._passes(direction, trial, length):
                blocked = self.filter.improves(here, trial, barrier, slope, length)
                corrected = None
                if (
                    full
                    and backtrack
                    and self._settings.correction
                    and trial.violation >= here.violation
                ):
                    corrected = self._correct(direction, trial)
                trial = None
                if corrected is not None:
                    taken, trial = corrected
                    taken_length, kind = taken.longest, "corrected"
            step = trial and self._accept(taken, trial, taken_length, kind)
            if step is not None:
                self.filter.record(here, step.position, barrier, slope, length)
                self._shortened = 0 if full else self._shortened + 1
                self._full = full
                self._note_blocking(blocked)
                self._adapt_shift(length / direction.longest, direction)
                return step
            self._full = False
            if not backtrack:
                return None
            length *= 0.5
            if length < shortest or (
                length * relative_size(direction.primal, here.variables) < EPSILON
            ):
                return None

    def _adapt_shift(self, share: float, direction: Direction) -> None:
        if not self._settings.damping:
            return
        if share < 0.1:
            self._least_shift = max(1e-6, 10 * self.convexifier.shift)
        elif share == 1:
            self._least_shift = self._least_shift / 5 if self._least_shift > 1e-8 else 0.0

    def _passes(self, direction: Direction, trial: Position, length: float) -> bool:
        return self.filter.improves(
            direction.origin, trial, self.barrier, direction.slope, length
        ) and self.filter.admits(trial, self.barrier)

    def _correct(self, direction: Direction, trial: Position) -> tuple[Direction, Position] | None:
        """Second-order corrections, for the curvature of the constraints."""
        here, corrected, target = direction.origin, direction, direction.origin.residual
        for _ in range(CORRECTIONS):
            target = corrected.longest * target + trial.residual
            solution = self._problem.kkt.solve(direction.top, -target)
            if solution is None:
                return None
            corrected = self._direction(here, direction.top, solution, direction.slope, None)
            better = self._problem.advance(here, corrected.primal, corrected.longest)
            if better is None:
                return None
            if self._passes(direction, better, direction.longest):
                return corrected, better
            if better.violation >= 0.99 * trial.violation:
                return None
            trial = better
        return None

    def _on_trust(self, direction: Direction, watched: Direction) -> Step | None:
        """The watchdog: a few full steps may be worse, if the last of them makes up for it."""
        trial = self._problem.advance(direction.origin, direction.primal, direction.longest)
        if trial is not None and self._passes(watched, trial, watched.longest):
            self.filter.record(watched.origin, trial, self.barrier, watched.slope, watched.longest)
            self._watched = None
        elif trial is None or self._trusted == WATCHDOG_STEPS:
            return self._retreat()
        self._trusted += 1
        return self._accept(direction, trial, direction.longest, "watchdog") or self._retreat()

    def _retreat(self) -> Step | None:
        watched, self._watched = self._watched, None
        return watched and self._search(watched, 0.5 * watched.longest)

    def _by_error(self, direction: Direction) -> Step | None:
        """Near a solution rounding hides the gain in value, but not the gain in optimality."""
        here = direction.origin
        trial = self._problem.advance(here, direction.primal, direction.longest)
        if trial is None or trial.violation > self.filter.largest_violation:
            return None
        step = self._accept(direction, trial, direction.longest, "newton")
        if step is None or not self._error(trial) < 0.9 * self._error(here):
            return None
        self.filter.clear()
        return step

    def _error(self, position: Position) -> float:
        stationarity, least, largest, *_ = self._problem.box.errors(
            position.lagrangian_gradient(), position.gaps, position.duals
        )
        centrality = max(0.0, largest - self.barrier, self.barrier - least)
        return stationarity + centrality + max_norm(position.residual)

    def _note_blocking(self, blocked: bool) -> None:
        self._blocked = self._blocked + 1 if blocked else 0
        if self._blocked >= 5 and self._filter_resets < 5:
            self.filter.clear()
            self._blocked, self._filter_resets = 0, self._filter_resets + 1

    def _accept(
        self, direction: Direction, trial: Position, length: float, kind: str
    ) -> Step | None:
        here, barrier = direction.origin, self.barrier
        if not self._problem.differentiate(trial):
            return None
        trial.multipliers = here.multipliers + length * direction.dual
        if self._problem.seeks_root(here) and self._problem.seeks_root(trial):
            trial.multipliers = np.zeros(direction.dual.size)
        if self._settings.primal:
            trial.duals = barrier / trial.gaps
        else:
            trial.duals = self._problem.box.advance_duals(
                here.gaps,
                here.duals,
                direction.primal,
                trial.gaps,
                barrier,
                boundary_fraction(barrier),
                direction.excess,
            )
        self.length = length
        return Step(trial, kind, length * max_norm(direction.primal))
