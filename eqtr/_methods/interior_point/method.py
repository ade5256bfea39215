"""Byrd, Gilbert and Nocedal's Algorithm II: barrier problems for a falling mu, each solved only as
far as it deserves."""

from collections.abc import Generator

from eqtr._kernels.basics.vectors import max_norm
from eqtr._methods.interior_point.active_set import Guess, polish, root_steps
from eqtr._methods.interior_point.barrier_problem import BarrierPoint, BarrierProblem, Step
from eqtr._methods.interior_point.barrier_update import BarrierUpdate
from eqtr._methods.interior_point.constants import (
    FIRST_MU,
    NEAR,
    POLISH_BELOW,
    PROGRESS,
    RETRY_SHARE,
    RULES,
)
from eqtr._methods.interior_point.settings import Settings
from eqtr._methods.interior_point.start import first_position
from eqtr._methods.interior_point.steps import Steps
from eqtr._methods.interior_point.warm_start import guess_from, restart
from eqtr._methods.protocol import Iterate, Iterates, ScaledNLP, Start
from eqtr._result import Status


def interior_point(nlp: ScaledNLP, start: Start, settings: Settings) -> Iterates:
    problem = BarrierProblem(nlp, reset_slacks=RULES.slack_reset and not settings.cautious)
    guess = guess_from(problem, start, direct=settings.direct)
    if guess is not None:
        return _restarted(problem, guess, settings)
    here = first_position(problem, start, settings)
    return BarrierLoop(problem, here, settings.mu or FIRST_MU, settings).run(True)


def _restarted(problem: BarrierProblem, guess: Guess, settings: Settings) -> Iterates:
    here, mu = yield from restart(problem, guess, direct=settings.direct)
    return (yield from BarrierLoop(problem, here, mu, settings).run(False))


class BarrierLoop:
    def __init__(
        self, problem: BarrierProblem, here: BarrierPoint, mu: float, settings: Settings
    ) -> None:
        self._problem, self._settings, self._measure = problem, settings, problem.measure
        self._barrier = BarrierUpdate(problem, here, mu)
        self._steps = Steps(problem, here, self._barrier, settings)
        self._here, self._errors = here, self._measure.errors(here.point, here.multipliers)
        self._next_polish = NEAR if problem.square else POLISH_BELOW

    def run(self, from_start: bool) -> Iterates:
        problem = self._problem
        if from_start:
            yield from self._report(Step(self._here, "start", 0.0))
        first = problem.model.m > problem.form.size or self._settings.feasibility_first
        if first and not self._is_feasible() and (status := (yield from self._restore(0.0))):
            return status
        while True:
            self._lower_mu(False)
            step = self._steps.take(self._here, self._is_feasible())
            if step is not None:
                yield from self._report(step)
            elif self._is_feasible() or self._measure.acceptable(self._errors):
                if not self._lower_mu(True):
                    return Status.STALLED
            elif status := (yield from self._restore(PROGRESS)):
                return status

    def _report(self, step: Step) -> Generator[Iterate, None, None]:
        """Move to the step's end and yield it. Near a solution, try to finish on the active set."""
        problem, here = self._problem, step.position
        if here is not self._here:
            self._here, self._errors = here, self._measure.errors(here.point, here.multipliers)
        errors, mu = self._errors, self._barrier.mu
        iterate = Iterate(
            here.point, here.multipliers, step.kind, step.norm, mu, step.radius, errors
        )
        bounded = problem.box.count > 0 and problem.curvature.is_factorable
        finished = self._measure.optimal(errors)
        if bounded and problem.square and errors.scaled_violation <= self._next_polish:
            self._next_polish = RETRY_SHARE * errors.scaled_violation
            yield iterate
            if self._settings.direct and RULES.root_steps:
                yield from root_steps(problem, here, errors)
            problem.make_elastic()  # it is not as square as it looks
        elif bounded and RULES.polish and (finished or errors.scaled <= self._next_polish):
            self._next_polish = RETRY_SHARE * errors.scaled
            iterate.provisional = max_norm(here.gradient) > 0  # or no bound is pressed on
            yield iterate
            if iterate.provisional:
                yield from polish(problem, here, self._barrier.earlier_gaps, finished=finished)
                yield Iterate(here.point, here.multipliers, "", errors=errors)
        else:
            yield iterate

    def _is_feasible(self) -> bool:
        return self._errors.violation <= self._measure.tolerance

    def _lower_mu(self, forced: bool) -> bool:
        """Steps 1 and 2."""
        lowered = self._barrier.lower(self._here, self._errors, forced)
        if lowered:
            self._problem.tighten_relaxation(self._here, self._errors, self._barrier.mu)
            self._steps.note_new_mu()
        return lowered

    def _restore(self, share: float) -> Generator[Iterate, None, Status | None]:
        """Reduce the violation to this share; outcome (i) of Theorem 1 is that it cannot be."""
        from eqtr._methods.interior_point.restoration import Restoration

        origin, restoration = self._here, Restoration(self._problem, self._here)
        self._problem.curvature.forget()
        self._steps.filter.add(origin)
        while not self._is_feasible() and not (
            self._here.violation < share * origin.violation
            and self._steps.filter.admits(self._here, self._barrier.mu)
        ):
            step = restoration.take(self._here, self._barrier.mu)
            if step is not None:
                yield from self._report(step)
            elif not self._measure.feasible(self._errors):
                return Status.INFEASIBLE
            elif self._here is origin:
                return Status.STALLED
            else:
                break
        self._steps.resume(self._here)
        return None
