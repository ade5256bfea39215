"""Run the planned attempts until one succeeds, and settle the status."""

import numpy as np

from eqtr._check.conditions import Check
from eqtr._check.descent import descent_from
from eqtr._check.failures import Runaway
from eqtr._driver.attempt import Attempt
from eqtr._driver.plans import Plan, plans
from eqtr._driver.progress import Candidate, Progress
from eqtr._methods.protocol import Start
from eqtr._model.model import Model
from eqtr._model.sample import Sample
from eqtr._model.scaling import (
    Scaling,
    has_plausible_units,
    misfit,
    scaling_by_sizes,
    scaling_of_outliers,
)
from eqtr._model.sizes import Sizes, estimate_sizes, revised_sizes
from eqtr._model.start import within_bounds
from eqtr._options import Options
from eqtr._result import Status
from eqtr._types import Vector

AGREEMENT = 3  # attempts that end at the same violation
MISFIT = 4.0  # decades between an attempt's units and the sizes, at which it changes them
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
        sizes: Sizes | None,
    ) -> None:
        self._progress, self._options, self._sample = progress, options, sample
        self._multipliers, self._bound_multipliers = multipliers, bound_multipliers
        problem = progress.sampler.problem
        progress.sizes = self._sizes = sizes or estimate_sizes(progress.sampler, sample)
        progress.sampler.evaluator.use_sizes(self._sizes.variables)
        origin = within_bounds(problem.x0, problem.lower, problem.upper)
        self._check = Check(progress.sampler, sample, self._sizes, origin, options)
        self._runaway = Runaway(progress.sampler, sample, self._sizes)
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
                attempt = min(paused, key=lambda each: each.gains.idle)
                paused.remove(attempt)
                progress.log.note(f"Going back to {attempt.plan.label}.")
            alone = self._options.method != "auto" or (plan is None and not paused)
            status = attempt.run(may_pause=not alone)
            if status in FINAL or (status and self._check.too_coarse(attempt.last.errors)):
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
            model = self._model(self._scaling(self._sample, self._sizes))
            multipliers = model.scaled_multipliers(best.multipliers)
            if (
                descent_from(
                    model,
                    model.adopt(best.sample),
                    multipliers,
                    best.errors,
                    self._check.acceptable_tolerance,
                )
                is not None
            ):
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
            ending = f" The answer is from {winner.plan.label}." if winner else ""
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
        model = self._model(self._scaling(sample, self._sizes, other=plan.other_units))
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
        return Attempt(plan, model, start, progress, self._runaway, self._revised)

    def _revised(self, model: Model, candidate: Candidate) -> Model | None:
        """A model in the sizes that the candidate shows, if the present one is far from them."""
        if not self._options.scaling:
            return None
        sampler = self._progress.sampler
        sizes = revised_sizes(sampler, candidate.sample, self._check.origin, self._sizes)
        scaling = self._scaling(candidate.sample, sizes)
        if misfit(model.scaling, scaling) < MISFIT:
            return None
        self._progress.sizes = sizes
        return self._model(scaling)

    def _model(self, scaling: Scaling) -> Model:
        progress = self._progress
        return Model(progress.sampler, scaling, self._check, progress.algebra, self._options)

    def _scaling(self, sample: Sample, sizes: Sizes, *, other: bool = False) -> Scaling:
        """`other` picks the units that would not be the first choice."""
        sampler = self._progress.sampler
        if not self._options.scaling:
            return Scaling(1.0, np.ones(sampler.evaluator.m))
        estimated = sampler.problem.variable_sizes is None
        if (estimated and has_plausible_units(sizes)) == other:
            return scaling_by_sizes(sizes)
        return scaling_of_outliers(sample, sizes)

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
