"""One method's run, watched iterate by iterate."""

import math

import numpy as np

from eqtr._check.failures import is_degenerate, less_violated
from eqtr._check.verdict import is_feasible, passes
from eqtr._driver.context import SolverContext
from eqtr._driver.going_on import is_on_plateau
from eqtr._driver.plans import Plan
from eqtr._driver.progress import Candidate, Progress
from eqtr._functions.sample import Sample
from eqtr._interruptible import OutOfTimeError
from eqtr._kernels.basics.vectors import max_norm
from eqtr._kernels.check.first_order import COARSEST
from eqtr._methods.monitor import ProgressMonitor
from eqtr._methods.protocol import Iterate, ScaledNLP, Start
from eqtr._result import Status
from eqtr._types import Vector

IDLE_LIMIT = 100  # iterations without a gain
LATE_IDLE_LIMIT = 10  # the same, once the attempt's turn is over
PATIENCE = 8  # iterations without a gain at an acceptable point, before the verdict decides
OVERDUE = 2  # turns, after which an attempt pauses even while it gains
HOVERING = 3  # nearly solved iterates without a gain, before a verdict looks for the cause
REVIEW = 20  # iterations without a gain, after which the sizes are looked at again
RESTARTS = 4  # other than from a better point that a verdict found
DESCENTS = 20  # from those
NEARLY_SOLVED = 1e-4  # a scaled error; new units would cost such a point more than they gave
SWOLLEN = 1e4  # multipliers, over the gradient


class Attempt:
    """It can be paused: `run` goes on from where it last stopped."""

    last: Candidate
    _iterate: Iterate

    def __init__(
        self, plan: Plan, nlp: ScaledNLP, start: Start, context: SolverContext, progress: Progress
    ) -> None:
        self.plan, self._nlp, self._context, self._progress = plan, nlp, context, progress
        self._iterates = plan.run(nlp, start)
        self._model, self._first = nlp.model, start.point.sample
        self.monitor = ProgressMonitor(self._model)
        self._restarts = self._descents = 0
        self._restarted, self._move = False, ""
        self._left_behind: Sample | None = None

    def run(self) -> Status | None:
        """Iterate to the end; or pause, with None, when overdue or long without a gain."""
        begun = self._progress.iterations
        while True:
            self._restarted = False
            try:
                status = self._judge(self._next_iterate())
            except StopIteration as end:
                status = self._conclude(end.value)
            except OutOfTimeError:
                status = Status.TIME_LIMIT
            if status is not None:
                return status
            taken = self._progress.iterations - begun
            patience = IDLE_LIMIT if taken < self.plan.turn else LATE_IDLE_LIMIT
            # A value that falls for ever is a gain each time, and must not keep the others waiting.
            overdue = taken >= OVERDUE * self.plan.turn
            if overdue or min(self.monitor.idle, taken) >= patience:
                return None

    @property
    def is_gaining(self) -> bool:
        return self.monitor.idle < LATE_IDLE_LIMIT

    @property
    def is_limited_by_noise(self) -> bool:
        """Whether it came as near as the derivatives can tell, so that no other would do better."""
        evidence = self.last.evidence
        near = passes(self.last.residuals, self._context.acceptable)
        return near and evidence is not None and evidence.resolution > COARSEST

    def _next_iterate(self) -> Iterate:
        deadline = self._nlp.algebra.deadline
        deadline.time = math.inf if self._progress.best is None else self._progress.deadline
        try:
            iterate = next(self._iterates)
        finally:
            deadline.time = math.inf
        if self._move:  # the driver's own step, to where the method starts again
            iterate.kind, self._move = self._move, ""
        return iterate

    def _judge(self, iterate: Iterate) -> Status | None:
        progress, context, monitor = self._progress, self._context, self.monitor
        candidate = self._consider(iterate)
        errors = candidate.errors
        if iterate.kind:
            monitor.note(iterate.point, errors)
        near = passes(errors.residuals, context.acceptable)
        hidden = context.hidden_error(candidate) if near else 0.0
        monitor.note_hidden(hidden)
        waits = hidden or self._left_behind or iterate.provisional
        due = errors.worst <= context.optimal.relative and not waits
        evidence = context.judge(candidate, context.optimal) if due else None
        if iterate.kind and not near and monitor.hovering == HOVERING and self._is_feasible():
            context.judge(candidate, context.acceptable)  # it may find noise, to allow for
        if iterate.kind and progress.record(
            candidate, iterate.kind, iterate.step_norm, iterate.parameter, iterate.radius
        ):
            return Status.STOPPED
        if evidence and evidence.passes:
            return Status.OPTIMAL
        limit = progress.limit()
        if self._left_behind:
            self._start_again("This is a plateau: going back.", self._left_behind, None)
            return limit or (None if self._restarted else Status.STALLED)
        if evidence and evidence.descent and not limit:
            # The method's own Newton steps will do as well, but they do not leave a saddle point.
            blind = evidence.descent.reason == "saddle" or self._nlp.curvature.is_quasi_newton
            if blind and self._descend(candidate):
                return None
        if monitor.idle >= PATIENCE if near else min(monitor.hovering, monitor.idle) >= IDLE_LIMIT:
            return self._conclude(Status.STALLED) or limit
        status = context.divergence.status(candidate.sample, self._is_feasible()) or limit
        if status is None and monitor.idle == REVIEW:
            self._change_units()
        return status

    def _is_feasible(self) -> bool:
        return is_feasible(self.last.residuals, self._context.acceptable)

    def _consider(self, iterate: Iterate) -> Candidate:
        model, sample, sample_measure = (
            self._model,
            iterate.point.sample,
            self._context.sample_measure,
        )
        multipliers = model.user_multipliers(iterate.multipliers)
        errors = iterate.errors or sample_measure.measure(sample, multipliers)
        # Multipliers that only cancel one another are not unique, and zeros may do as well.
        slope = max_norm(iterate.point.gradient)
        if max_norm(iterate.multipliers) > SWOLLEN * slope and (
            slope == 0 or errors.worst <= sample_measure.acceptable.relative
        ):
            plain = sample_measure.measure(sample, np.zeros(model.m))
            if plain.optimality <= max(errors.optimality, sample_measure.optimal.relative):
                multipliers, errors = np.zeros(model.m), plain
        self._iterate, self.last = iterate, Candidate(sample, multipliers, errors, self.plan.method)
        divergence = self._context.divergence
        self._left_behind = divergence.left_behind(sample, errors, self._is_feasible())
        if not (self._left_behind or divergence.hides_violation(sample)):
            self._progress.consider(self.last)
        return self.last

    def _conclude(self, claim: Status) -> Status | None:
        """The method has gone as far as it can: say what is true of its point, or go on."""
        progress, context, last = self._progress, self._context, self.last
        forward_differences = last.sample.error_bounds is None
        best = progress.best if progress.has_near_solution else None
        for candidate in [last] if best is None or best is last else [best, last]:
            if success := context.success_of(candidate):
                if (
                    success is Status.ACCEPTABLE
                    and not progress.limit()
                    and self._descend(candidate)
                ):
                    return None
                self.last = candidate
                return success
            progress.reject_near_solutions()
        if self._descend(last):
            return progress.limit()
        if forward_differences:
            self._start_again("Going on with central differences.", last.sample, last.multipliers)
        feasible = self._is_feasible()
        seems_infeasible = claim is Status.INFEASIBLE and not (feasible or self._restarted)
        if seems_infeasible and self._is_least_violated():
            return Status.INFEASIBLE
        if self._restarted or self._change_units():
            return progress.limit()
        return Status.DEGENERATE if feasible and self._is_degenerate() else Status.STALLED

    def _is_degenerate(self) -> bool:
        last, sizes = self.last, self._context.sample_measure.sizes
        return is_degenerate(last.sample, last.multipliers, last.residuals, sizes)

    def _descend(self, refused: Candidate) -> bool:
        """Go on from the better point that the verdict found, if it found one."""
        descent = refused.descent
        if not (descent and descent.sample) or self._descents == DESCENTS:
            return False
        if descent.reason == "saddle":
            self._progress.reject_near_solutions()
        self._descents, self._restarts = self._descents + 1, min(self._restarts, RESTARTS) - 1
        note = "There is a better point: going on."
        if descent.reason == "saddle":
            self._nlp.algebra.strict_pivots = True
            note = "This is a saddle point or a maximum: going on from just below it."
        bound_multipliers = refused.residuals.bound_multipliers
        self._start_again(note, descent.sample, refused.multipliers, bound_multipliers)
        self._move = "descent"
        return True

    def _is_least_violated(self) -> bool:
        """In the user's units, or in the method's. If in neither, go on from a better point."""
        model = self._model
        first = model.adopt(self._first)
        if is_on_plateau(model, self._iterate.point, self.last.errors, first):
            return False
        for weights in (model.row_scale.min() / model.row_scale, np.ones(model.m)):
            kkt, curvature = self._nlp.algebra.kkt_solver(), self._nlp.curvature
            lower = less_violated(model, curvature, kkt, self._iterate.point, weights)
            if lower is None:
                return True
        assert lower is not None
        self._start_again("The violation can fall further: going on.", lower.sample, None)
        self._move = "restore" * self._restarted
        return False

    def _change_units(self) -> bool:
        hopeful = (
            self._restarts < RESTARTS
            and self.monitor.nearest > NEARLY_SOLVED
            and not self._is_degenerate()
        )
        nlp = self._context.revised(self._nlp, self.last.sample) if hopeful else None
        if nlp is None:
            return False
        self._nlp, self._model = nlp, nlp.model
        self._start_again("The sizes have changed: going on in new units.", self.last.sample, None)
        return True

    def _start_again(
        self,
        note: str,
        sample: Sample,
        multipliers: Vector | None,
        bound_multipliers: Vector | None = None,
    ) -> None:
        if self._restarts >= RESTARTS:
            return
        model = self._model
        self._progress.log.note(note)
        self._restarts, self._restarted = self._restarts + 1, True
        self.monitor = ProgressMonitor(self._model)
        scaled = None if multipliers is None else model.scaled_multipliers(multipliers)
        bound_multipliers = (
            None if bound_multipliers is None else model.scaled_bound_multipliers(bound_multipliers)
        )
        self._iterates = self.plan.run(
            self._nlp, Start(model.adopt(sample), scaled, bound_multipliers)
        )
