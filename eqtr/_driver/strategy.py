"""Run the planned attempts until one succeeds, and settle the status."""

import numpy as np

from eqtr._driver.attempt import Attempt
from eqtr._driver.plans import Plan, plans
from eqtr._driver.progress import Candidate, Progress
from eqtr._driver.saddle import descent_from
from eqtr._methods.protocol import Start
from eqtr._model.model import Model
from eqtr._model.sample import Sample
from eqtr._model.scaling import Scaling, gradient_scaling, measure_steepness
from eqtr._model.termination import Check
from eqtr._options import Options
from eqtr._result import Status
from eqtr._types import Vector

AGREEMENT = 3  # attempts that end at the same violation
FINAL = (Status.OPTIMAL, Status.ACCEPTABLE, Status.STOPPED)
LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)


class Strategy:
    def __init__(
        self,
        progress: Progress,
        options: Options,
        sample: Sample,
        multipliers: Vector | None,
        bound_multipliers: Vector | None,
    ) -> None:
        self._progress, self._options, self._sample = progress, options, sample
        self._multipliers, self._bound_multipliers = multipliers, bound_multipliers
        self._steepness = measure_steepness(progress.sampler, sample)
        self._check = Check(progress.sampler, self._steepness, options)
        self._tried: list[str] = []
        self._endings: list[tuple[Status, Candidate]] = []

    def run(self) -> tuple[Candidate, Status]:
        progress, sampler = self._progress, self._progress.sampler
        if sampler.free_count == 0:
            return self._fixed_point()
        waiting = plans(sampler.problem, sampler.evaluator, self._options)
        paused: list[Attempt] = []
        plan = next(waiting, None)
        while plan is not None or paused:
            if plan is not None:
                attempt = self._begin(plan)
            else:
                attempt = min(paused, key=lambda each: each.idle)
                paused.remove(attempt)
                progress.log.note(f"Going back to {attempt.label}.")
            alone = self._options.method != "auto" or (plan is None and not paused)
            status = attempt.run(may_pause=not alone)
            if status in FINAL:
                self._note_attempts(attempt)
                return attempt.last, status
            if status is None:
                paused.append(attempt)
                progress.log.note("Progress is slow: setting this attempt aside.")
            else:
                self._endings.append((status, attempt.last))
                if status in LIMITS or self._has_near_minimum() or self._settled():
                    break
                if not alone:
                    progress.log.note(f"This attempt ended {status}.")
            plan = next(waiting, None)
        self._note_attempts(None)
        return self._settle()

    def _has_near_minimum(self) -> bool:
        """Whether the best point is acceptable. An attempt may have passed it as a saddle."""
        progress, best = self._progress, self._progress.best
        if best is not None and progress.has_near_solution:
            model = self._model(gradient_scaling(self._steepness))
            multipliers = model.scaled_multipliers(best.multipliers)
            if descent_from(model, model.adopt(best.sample), multipliers) is not None:
                progress.reject_near_solutions()
        return progress.has_near_solution

    def _settled(self) -> bool:
        """Whether enough attempts agree that the problem has no solution."""
        unbounded = [end for status, end in self._endings if status is Status.UNBOUNDED]
        norms = [end.errors.violation_norm for s, end in self._endings if s is Status.INFEASIBLE]
        assert self._progress.best is not None
        least = self._progress.best.errors.violation_norm
        return len(unbounded) >= 2 or sum(norm <= 1.001 * least for norm in norms) >= AGREEMENT

    def _note_attempts(self, winner: Attempt | None) -> None:
        if len(self._tried) > 1:
            ending = f" The answer is from {winner.label}." if winner else ""
            self._progress.notes.append(f"Tried: {'; '.join(self._tried)}.{ending}")

    def _fixed_point(self) -> tuple[Candidate, Status]:
        multipliers = np.zeros(self._progress.sampler.evaluator.m)
        errors = self._check.measure(self._sample, multipliers)
        candidate = Candidate(self._sample, multipliers, errors, self._options.method)
        self._progress.record(candidate, "start", 0.0, np.nan, np.nan)
        return candidate, Status.OPTIMAL if self._check.optimal(errors) else Status.INFEASIBLE

    def _begin(self, plan: Plan) -> Attempt:
        progress, sample = self._progress, self._sample
        first = not progress.history
        if plan.from_best and progress.best is not None:
            sample = progress.best.sample
        model = self._model(self._scaling(plan, sample))
        multipliers = bound_multipliers = None
        if first:
            progress.log.problem(model, sample.jacobian.values.size)
            if self._multipliers is not None:
                multipliers = model.scaled_multipliers(self._multipliers)
            if self._bound_multipliers is not None:
                bound_multipliers = model.scaled_bound_multipliers(self._bound_multipliers)
        self._tried.append(plan.label)
        progress.log.note(f"Method: {plan.label}")
        start = Start(model.adopt(sample), multipliers, bound_multipliers)
        return Attempt(plan, model, start, progress)

    def _model(self, scaling: Scaling) -> Model:
        progress = self._progress
        return Model(progress.sampler, scaling, self._check, progress.algebra, self._options)

    def _scaling(self, plan: Plan, sample: Sample) -> Scaling:
        sampler = self._progress.sampler
        if plan.steepest is None or not self._options.scaling:
            return Scaling(1.0, np.ones(sampler.evaluator.m))
        if plan.scale_variables:
            units = np.exp2(np.rint(np.log2(np.where(abs(sample.x) > 1e-10, abs(sample.x), 1.0))))
            scaling = gradient_scaling(measure_steepness(sampler, sample, units), plan.steepest)
            return scaling._replace(variables=units[sampler.problem.lower < sampler.problem.upper])
        known = sample is self._sample
        steepness = self._steepness if known else measure_steepness(sampler, sample)
        return gradient_scaling(steepness, plan.steepest)

    def _settle(self) -> tuple[Candidate, Status]:
        """No attempt succeeded: say the most that is known to be true."""
        best = self._progress.best
        assert best is not None
        if self._has_near_minimum():
            return best, Status.ACCEPTABLE
        for status, candidate in self._endings:
            if status is Status.UNBOUNDED:
                return candidate, status
        if not self._check.feasible(best.errors):
            ends = [end for status, end in self._endings if status is Status.INFEASIBLE]
            least = min(ends, key=lambda end: end.errors.violation_norm, default=None)
            # An attempt that was cut off at a much lower violation might have gone on to zero.
            cut_off = self._endings[-1][0] in LIMITS
            if least and not (
                cut_off and best.errors.violation_norm < 0.5 * least.errors.violation_norm
            ):
                return least, Status.INFEASIBLE
        if self._endings[-1][0] in LIMITS:
            return best, self._endings[-1][0]
        for status, candidate in self._endings:
            if status is Status.DEGENERATE and self._check.feasible(candidate.errors):
                return candidate, status
        return best, Status.STALLED
