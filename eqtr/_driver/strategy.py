"""Run the planned attempts until one succeeds, and settle the status."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqtr._check.verdict import is_feasible
from eqtr._driver.attempt import Attempt
from eqtr._driver.context import SolverContext
from eqtr._driver.plans import Plan
from eqtr._driver.progress import Candidate, Progress
from eqtr._methods.protocol import Start
from eqtr._result import Status
from eqtr._types import Vector

AGREEMENT = 3  # attempts that end at the same violation
FINAL = (Status.OPTIMAL, Status.ACCEPTABLE, Status.STOPPED)
LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)


class Guess(NamedTuple):
    """At the multipliers, in the user's units."""

    multipliers: Vector | None
    bound_multipliers: Vector | None = None


def fixed_point(
    context: SolverContext, progress: Progress, method: str
) -> tuple[Candidate, Status]:
    """With every variable fixed there is nothing to attempt."""
    multipliers = np.zeros(context.start.constraints.size)
    errors = context.sample_measure.measure(context.start, multipliers)
    candidate = Candidate(context.start, multipliers, errors, method)
    progress.record(candidate, "start", 0.0, np.nan, np.nan)
    return candidate, context.success_of(candidate) or Status.INFEASIBLE


class Strategy:
    def __init__(self, context: SolverContext, progress: Progress, guess: Guess) -> None:
        self._context, self._progress = context, progress
        self._guess = guess
        self._tried: list[str] = []
        self._endings: list[tuple[Status, Candidate]] = []

    def run(self, plans: Iterator[Plan]) -> tuple[Candidate, Status]:
        progress, waiting = self._progress, [next(plans)]
        paused: list[Attempt] = []
        while waiting or paused:
            if waiting:
                attempt = self._begin(waiting.pop(0), paused)
            else:
                attempt = min(paused, key=lambda each: each.monitor.idle)
                paused.remove(attempt)
                progress.log.note(f"Going back to {attempt.plan.label}.")
            status = attempt.run()
            waiting += () if status in FINAL else plans  # most solves never need them
            alone = not (waiting or paused)
            while status is None and alone:
                status = attempt.run()
            if status is None:
                paused.append(attempt)
                progress.log.note("Progress is slow: setting this attempt aside.")
                continue
            if status in FINAL or (status is Status.STALLED and attempt.is_limited_by_noise):
                self._note_attempts(attempt)
                return attempt.last, status
            self._endings.append((status, attempt.last))
            if status in LIMITS or self._settled(all_begun=not waiting):
                break
            if not alone:
                progress.log.note(f"This attempt ended {status}.")
        self._note_attempts(None)
        return self._settle()

    def _begin(self, plan: Plan, paused: list[Attempt]) -> Attempt:
        progress, sample = self._progress, self._context.start
        # A feasible point is a gain to keep. An infeasible one may be the trap itself.
        # So may the point of an attempt that is unbounded, or whose value is still falling.
        best, falling = progress.best, any(each.is_gaining for each in paused)
        running_away = falling or Status.UNBOUNDED in dict(self._endings)
        if best is not None and self._is_feasible(best) and not running_away:
            sample = best.sample
        nlp = self._context.nlp(sample, other_units=plan.other_units)
        model, (multipliers, bound_multipliers) = nlp.model, self._guess
        start = Start(
            model.adopt(sample),
            None if multipliers is None else model.scaled_multipliers(multipliers),
            None
            if bound_multipliers is None
            else model.scaled_bound_multipliers(bound_multipliers),
        )
        self._guess = Guess(None)  # it is for the first attempt alone
        self._tried.append(plan.label)
        progress.log.note(f"Method: {plan.label}")
        return Attempt(plan, nlp, start, self._context, progress)

    def _is_feasible(self, candidate: Candidate) -> bool:
        return is_feasible(candidate.residuals, self._context.acceptable)

    def _settled(self, *, all_begun: bool) -> bool:
        """Whether enough attempts agree that the problem has no solution."""
        unbounded = [end for status, end in self._endings if status is Status.UNBOUNDED]
        norms = [end.residuals.violation_norm for s, end in self._endings if s is Status.INFEASIBLE]
        assert self._progress.best is not None
        least = self._progress.best.residuals.violation_norm
        agreeing = sum(norm <= 1.001 * least for norm in norms)
        return len(unbounded) >= 2 or agreeing >= (AGREEMENT - 1 if all_begun else AGREEMENT)

    def _note_attempts(self, winner: Attempt | None) -> None:
        if len(self._tried) > 1:
            ending = f" The answer is from {winner.plan.label}." if winner else ""
            self._progress.notes.append(f"Tried: {'; '.join(self._tried)}.{ending}")

    def _settle(self) -> tuple[Candidate, Status]:
        """No attempt succeeded: say the most that is known to be true."""
        best = self._progress.best
        assert best is not None
        if self._progress.has_near_solution and (success := self._context.success_of(best)):
            return best, success
        for status, candidate in self._endings:
            if status is Status.UNBOUNDED:
                return candidate, status
        if not self._is_feasible(best):
            ends = [end for status, end in self._endings if status is Status.INFEASIBLE]
            least = min(ends, key=lambda end: end.residuals.violation_norm, default=None)
            # An attempt that was cut off at a much lower violation might have gone on to zero.
            cut_off = self._endings[-1][0] in LIMITS
            if least and not (
                cut_off and best.residuals.violation_norm < 0.5 * least.residuals.violation_norm
            ):
                return least, Status.INFEASIBLE
        if self._endings[-1][0] in LIMITS:
            return best, self._endings[-1][0]
        for status, candidate in self._endings:
            if status is Status.DEGENERATE and self._is_feasible(candidate):
                return candidate, status
        return best, Status.STALLED
