"""One method's run, watched iterate by iterate."""

from eqtr._driver.plans import Plan
from eqtr._driver.progress import Candidate, Progress
from eqtr._driver.saddle import descent_from
from eqtr._kernels.vectors import max_norm
from eqtr._methods.protocol import Iterate, Start
from eqtr._model.model import Model
from eqtr._result import Status

HUGE = 1e20
IDLE_LIMIT = 100  # iterations without a gain
PATIENCE = 8  # acceptable iterates without a gain, before `tol` is given up


class Attempt:
    """It can be paused: `run` goes on from where it last stopped."""

    def __init__(self, plan: Plan, model: Model, start: Start, progress: Progress) -> None:
        self.name, self.label, self._method = plan.method, plan.label, plan.run
        self._model, self._progress, self._turn = model, progress, plan.turn
        self._iterates = plan.run(model, start)
        self.last: Candidate
        self._iterate: Iterate
        self._least_error, self._waited = float("inf"), 0
        self._saddle_value: float | None = None
        self.idle = 0  # iterations since the last real gain
        self._records = [float("inf")] * 3

    def run(self, *, may_pause: bool) -> Status | None:
        """Iterate to the end; or pause, with None, at the end of a turn or of all progress."""
        begun = self._progress.iterations
        while True:
            try:
                iterate = next(self._iterates)
            except StopIteration as end:
                status = self._ended(end.value)
            else:
                status = self._judge(iterate)
            if status is not None:
                return status
            taken = self._progress.iterations - begun
            if may_pause and (taken >= self._turn or min(self.idle, taken) >= IDLE_LIMIT):
                return None

    def _judge(self, iterate: Iterate) -> Status | None:
        model, progress, check = self._model, self._progress, self._model.check
        multipliers = model.user_multipliers(iterate.multipliers)
        errors = iterate.errors or check.measure(iterate.point.sample, multipliers)
        self._iterate = iterate
        self.last = candidate = Candidate(iterate.point.sample, multipliers, errors, self.name)
        progress.consider(candidate, check)
        if iterate.kind and progress.record(
            candidate, iterate.kind, iterate.step_norm, iterate.parameter, iterate.radius
        ):
            return Status.STOPPED
        limit = progress.limit()
        if check.optimal(errors) and (limit or not iterate.provisional):
            return self._unless_saddle(Status.OPTIMAL) or limit
        if not check.acceptable(errors):
            if errors.worst > 100 * check.acceptable_tolerance:  # that near-solution is left behind
                self._least_error, self._waited = float("inf"), 0
        elif not iterate.provisional:
            gained = errors.worst < 0.8 * self._least_error
            self._least_error = min(self._least_error, errors.worst)
            self._waited = 0 if gained else self._waited + 1
            if self._waited >= PATIENCE:
                return self._unless_saddle(Status.ACCEPTABLE) or limit
        self._note_gains(candidate)
        return self._runaway(candidate) or limit

    def _note_gains(self, candidate: Candidate) -> None:
        errors, (least_error, least_violation, least_value) = candidate.errors, self._records
        value = self._progress.value(candidate)
        self.idle += 1
        if errors.worst < 0.5 * least_error:
            self._records[0], self.idle = errors.worst, 0
        if 1e-9 < errors.violation_norm < 0.9 * least_violation:
            self._records[1], self.idle = errors.violation_norm, 0
        if errors.relative_violation < 1e-4 and value + 1e-5 * abs(value) < least_value:
            self._records[2], self.idle = value, 0

    def _runaway(self, candidate: Candidate) -> Status | None:
        size, value = max_norm(candidate.sample.x), self._progress.value(candidate)
        if size < HUGE and value >= -HUGE:
            return None
        first = abs(self._progress.history[0].fun)
        fallen = value * min(1.0, self._model.objective_scale) < -HUGE and -value > 1e6 * first
        if size < HUGE * max(1.0, 1e-10 * max_norm(self._model.sampler.problem.x0)) and not fallen:
            return None
        # Out here, rounding alone violates the constraints.
        if candidate.errors.relative_violation <= 1e-8 * max(1.0, size) and value < -first:
            return Status.UNBOUNDED
        return Status.STALLED if size > HUGE else None

    def _ended(self, status: Status) -> Status | None:
        if self._model.check.acceptable(self.last.errors):
            return self._unless_saddle(Status.ACCEPTABLE) or self._progress.limit()
        model = self._model
        if model.sampler.evaluator.sharpen():
            point = model.evaluate(self._iterate.point.x)
            if point is not None and model.differentiate(point):
                self._progress.log.note("Going on with central differences.")
                self._iterates = self._method(model, Start(point, self._iterate.multipliers))
                return None
        return status

    def _unless_saddle(self, status: Status) -> Status | None:
        """At a saddle point, start again from just below it."""
        iterate, progress = self._iterate, self._progress
        if iterate.convex:
            return status
        value = iterate.point.objective
        if self._saddle_value is not None and value > self._saddle_value - 1e-8 * abs(value):
            # The way down led back: where multipliers are not unique, curvature proves nothing.
            return status
        lower = descent_from(self._model, iterate.point, iterate.multipliers)
        if lower is None:
            return status
        progress.log.note("This is a saddle point or a maximum: going on from just below it.")
        progress.reject_near_solutions()
        self._saddle_value, self._model.algebra.wary = value, True
        self._least_error, self._waited = float("inf"), 0
        self._iterates = self._method(self._model, Start(lower, iterate.multipliers))
        return None
