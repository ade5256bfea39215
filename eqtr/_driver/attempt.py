# Compiled: see docs/architecture.md.
"""One method's run, watched iterate by iterate."""

import numpy as np

from eqtr._check.conditions import COARSEST, Check
from eqtr._check.failures import Runaway, is_degenerate, is_on_plateau, less_violated
from eqtr._driver.gains import NEAR, Gains
from eqtr._driver.plans import Plan
from eqtr._driver.progress import Candidate, Progress
from eqtr._driver.workshop import Workshop
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.vectors import max_norm
from eqtr._kernels.check.around import largest_move
from eqtr._methods.protocol import Iterate, Start, Task
from eqtr._model.model import Model
from eqtr._result import Status
from eqtr._types import Vector

IDLE_LIMIT = 100  # iterations without a gain
LATE_IDLE_LIMIT = 10  # the same, once the attempt's turn is over
PATIENCE = 8  # acceptable iterates without a gain, before `tol` is given up
OVERDUE = 2  # turns, after which an attempt pauses even while it gains
HOVERING = 3  # nearly solved iterates without a gain, before noise is looked for
REVIEW = 20  # iterations without a gain, after which the sizes are looked at again
RESTARTS = 4  # other than from saddle points
NEARLY_SOLVED = 1e-4  # new units would cost such a point more than they gave
FINE = 1e-2  # of `tol`
SWOLLEN = 1e4  # multipliers, over the gradient
SHORT_STEP = 1e-3  # of the sizes


class Attempt:
    """It can be paused: `run` goes on from where it last stopped."""

    last: Candidate
    _iterate: Iterate
    _model: Model
    _check: Check
    _runaway: Runaway

    def __init__(
        self, plan: Plan, task: Task, start: Start, workshop: Workshop, progress: Progress
    ) -> None:
        self.plan, self._task, self._workshop, self._progress = plan, task, workshop, progress
        self._check, self._runaway = workshop.check, workshop.runaway
        self._iterates = plan.run(task, start)
        self.gains = Gains(self._check.acceptable_tolerance)
        self._model = task.model
        self._x = self._previous_x = start.point.sample.x
        self._first = start.point.sample
        self._saddle_value: float | None = None
        self._restarts = 0
        self._restarted = False
        self._error = self._previous_error = 0.0
        # A point that passes the first-order check, kept while one more step is tried.
        self._kept: tuple[Candidate, Iterate, Vector] | None = None
        self._may_step = True

    def run(self) -> Status | None:
        """Iterate to the end; or pause, with None, when overdue or long without a gain."""
        begun = self._progress.iterations
        while True:
            self._restarted = False
            try:
                iterate = next(self._iterates)
            except StopIteration as end:
                status = self._conclude(end.value)
            else:
                status = self._judge(iterate)
            if status is not None:
                return status
            taken = self._progress.iterations - begun
            patience = IDLE_LIMIT if taken < self.plan.turn else LATE_IDLE_LIMIT
            # A value that falls for ever is a gain each time, and must not keep the others waiting.
            overdue = taken >= OVERDUE * self.plan.turn
            if overdue or min(self.gains.idle, taken) >= patience:
                return None

    @property
    def is_gaining(self) -> bool:
        return self.gains.idle < LATE_IDLE_LIMIT

    @property
    def is_limited_by_noise(self) -> bool:
        """Whether it came as near as the derivatives can tell, so that no other would do better."""
        near = self.gains.nearest <= self._check.acceptable_tolerance
        return near and self.last.errors.resolution > COARSEST

    def _judge(self, iterate: Iterate) -> Status | None:
        progress, check = self._progress, self._check
        candidate = self._consider(iterate, thorough=self._is_marking_time(iterate))
        errors = candidate.errors
        if iterate.kind and progress.record(
            candidate, iterate.kind, iterate.step_norm, iterate.parameter, iterate.radius
        ):
            return Status.STOPPED
        limit = progress.limit()
        final = limit or not iterate.provisional
        passes = check.optimal(errors)
        if final and passes and not limit and self._is_worth_a_step():
            self._kept, self._may_step = (candidate, iterate, self._previous_x), False
            return None
        if self._kept is not None and (final or not passes):
            if passes and errors.worst <= self._kept[0].errors.worst:
                self._kept = None
            elif self._goes_back_to_kept():
                return Status.OPTIMAL
        if final and passes and not self._restarted and self._is_confirmed(check.tolerance):
            return Status.OPTIMAL
        if self._restarted:
            return limit
        violation = self._model.violation_norm(iterate.point)
        self.gains.note(errors, violation, progress.value(candidate))
        stuck = self.gains.hovering == HOVERING and not check.acceptable(errors)
        if stuck and check.find_noise(candidate.sample, candidate.multipliers, errors.sizes):
            self._progress.log.note("The derivatives are noisy: allowing for that.")
        if errors.worst <= check.acceptable_tolerance and not iterate.provisional:
            self.gains.note_acceptable(errors)
            if self.gains.waited >= PATIENCE:
                return self._conclude(Status.STALLED) or limit
        if min(self.gains.hovering, self.gains.idle) >= IDLE_LIMIT:
            return self._conclude(Status.STALLED) or limit
        status = self._runaway.judge(candidate.sample, feasible=check.feasible(errors)) or limit
        if status is None and self.gains.idle == REVIEW:
            self._change_units()
        return status

    def _is_marking_time(self, iterate: Iterate) -> bool:
        """Short steps that gain nothing may be at a solution whose surroundings are not known."""
        if self.gains.idle != HOVERING:
            return False
        return self._is_short(iterate.point.sample.x, self._x)

    def _is_short(self, end: Vector, start: Vector) -> bool:
        return largest_move(end, start, self.last.errors.sizes) <= SHORT_STEP

    def _is_worth_a_step(self) -> bool:
        """A point that only just passes, while convergence is fast, gains digits for one more.

        That step is short, and so is usually the second-order check as well.
        """
        errors, fine = self.last.errors, FINE * self._check.tolerance
        narrowly = errors.worst > fine and (self._check.is_surveyed or errors.rough > fine)
        return self._may_step and narrowly and errors.worst < 0.2 * self._previous_error

    def _goes_back_to_kept(self) -> bool:
        """The further step was no gain. True if the point before it passes the whole check."""
        assert self._kept is not None
        present = self.last, self._iterate, self._previous_x
        (self.last, self._iterate, self._previous_x), self._kept = self._kept, None
        if self._is_confirmed(self._check.tolerance):
            return True
        self.last, self._iterate, self._previous_x = present
        return False

    def _consider(self, iterate: Iterate, thorough: bool = False) -> Candidate:
        model, sample, errors = self._model, iterate.point.sample, iterate.errors
        multipliers = model.user_multipliers(iterate.multipliers)
        if errors is None or thorough:
            errors = self._check.measure(sample, multipliers, thorough=thorough)
        if self._check.acceptable(errors):
            admissible = self._check.admissible(multipliers)
            if admissible is not multipliers:
                multipliers = admissible
                errors = self._check.measure(sample, multipliers, thorough=thorough)
        # Multipliers that only cancel one another are not unique, and zeros may do as well.
        slope = max_norm(iterate.point.gradient)
        if max_norm(iterate.multipliers) > SWOLLEN * slope and (
            slope == 0 or self._check.acceptable(errors)
        ):
            plain = self._check.measure(sample, np.zeros(model.m), thorough=thorough)
            if plain.optimality <= max(errors.optimality, self._check.tolerance):
                multipliers, errors = np.zeros(model.m), plain
        if sample.x is not self._x:
            self._previous_x, self._x, self._previous_error = self._x, sample.x, self._error
        self._error = errors.worst
        self._iterate = iterate
        self.last = Candidate(sample, multipliers, errors, self.plan.method)
        if not self._runaway.hides_violation(sample):
            self._progress.consider(self.last, self._check)
        return self.last

    def _conclude(self, claim: Status) -> Status | None:
        """The method has gone as far as it can: say what is true of its point, or go on."""
        if self._kept is not None and self._goes_back_to_kept():
            return Status.OPTIMAL
        if self._restarted:
            return self._progress.limit()
        check, sample = self._check, self.last.sample
        forward_differences = sample.doubts is None
        if check.acceptable_tolerance < self.last.errors.worst < NEAR:
            check.find_noise(sample, self.last.multipliers, self.last.errors.sizes)
        errors = self._consider(self._iterate, thorough=True).errors
        if check.optimal(errors) and self._is_confirmed(check.tolerance):
            return Status.OPTIMAL
        if not self._restarted and check.acceptable(errors):
            if self._is_confirmed(check.acceptable_tolerance, move=True):
                return Status.ACCEPTABLE
        elif not self._restarted and forward_differences:
            self._start_again("Going on with central differences.", sample, self.last.multipliers)
        if self._restarted:
            return self._progress.limit()
        feasible = check.feasible(errors)
        if not feasible and claim is Status.INFEASIBLE and self._is_least_violated():
            return Status.INFEASIBLE
        if self._restarted or self._change_units():
            return self._progress.limit()
        return Status.DEGENERATE if feasible and is_degenerate(errors) else Status.STALLED

    def _is_confirmed(self, tolerance: float, move: bool = False) -> bool:
        """The second-order check. From a saddle point, or if told to move, go on from below."""
        iterate, last = self._iterate, self.last
        sample, multipliers, errors = last.sample, last.multipliers, last.errors
        # A quasi-Newton matrix is convex at a saddle point too.
        convex = iterate.convex and not self._task.curvature.is_quasi_newton
        if convex and self._is_short(sample.x, self._previous_x):
            return True  # that Newton step was the check
        found = self._workshop.descent(self._task, last, tolerance, iterate.point)
        if found is None:
            return True
        value, earlier = self._progress.value(self.last), self._saddle_value
        if found.saddle and earlier is not None and value > earlier - 1e-12 * abs(value):
            # The way down led back: where multipliers are not unique, curvature proves nothing.
            return True
        # A better point that is very near denies `optimal`, but not `acceptable`.
        far = largest_move(found.point.sample.x, sample.x, errors.sizes) ** 2
        if (
            found.saddle
            or far > self._check.acceptable_tolerance
            or tolerance > self._check.tolerance
        ):
            self._progress.reject_near_solutions()
        if found.saddle:
            self._saddle_value, self._task.algebra.wary = value, True
            self._restarts = min(self._restarts, RESTARTS) - 1
            note = "This is a saddle point or a maximum: going on from just below it."
            self._start_again(note, found.point.sample, multipliers, errors.bound_multipliers)
        elif move:
            self._start_again("There is a better point: going on.", found.point.sample, multipliers)
        return False

    def _is_least_violated(self) -> bool:
        """In the user's units, or in the method's. If in neither, go on from a better point."""
        model = self._model
        first = model.adopt(self._first)
        if is_on_plateau(model, self._iterate.point, self.last.errors, first):
            return False
        for weights in (model.row_scale.min() / model.row_scale, np.ones(model.m)):
            lower = less_violated(
                model, self._task.algebra.kkt_solver(), self._iterate.point, weights
            )
            if lower is None:
                return True
        assert lower is not None
        self._start_again("The violation can fall further: going on.", lower.sample, None)
        return False

    def _change_units(self) -> bool:
        errors = self.last.errors
        hopeful = (
            self._restarts < RESTARTS
            and self.gains.nearest > NEARLY_SOLVED
            and not is_degenerate(errors)
        )
        task = self._workshop.revised(self._task, self.last.sample) if hopeful else None
        if task is None:
            return False
        self._task, self._model = task, task.model
        self.gains = Gains(self._check.acceptable_tolerance)
        self._start_again("The sizes have changed: going on in new units.", self.last.sample, None)
        return True

    def _start_again(
        self, note: str, sample: Sample, multipliers: Vector | None, pressures: Vector | None = None
    ) -> None:
        if self._restarts >= RESTARTS:
            return
        model = self._model
        self._progress.log.note(note)
        self._restarts, self._restarted = self._restarts + 1, True
        self._kept, self._may_step = None, True
        self.gains.begin_again()
        scaled = None if multipliers is None else model.scaled_multipliers(multipliers)
        pressures = None if pressures is None else model.scaled_bound_multipliers(pressures)
        self._iterates = self.plan.run(self._task, Start(model.adopt(sample), scaled, pressures))
