"""`solve`: from a problem and options to a checked result."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from eqtr._arguments import sized_vector
from eqtr._derivatives.workers import Workers
from eqtr._driver.context import Reference, SolverContext
from eqtr._driver.messages import explain, explain_fault
from eqtr._driver.plans import check_fit, plans
from eqtr._driver.progress import Candidate, Progress
from eqtr._driver.restart import Restart, restart_from
from eqtr._driver.strategy import Guess, Strategy, fixed_point
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.hessians import Hessians
from eqtr._functions.parts import Parts, parts_of
from eqtr._functions.probes import first_sample, within_bounds
from eqtr._functions.sample import Sample
from eqtr._functions.stopping import unwrapping_stop
from eqtr._kernels.basics.vectors import all_finite
from eqtr._kernels.check.first_order import Residuals
from eqtr._kernels.check.sizes import without_small
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._methods.measure import Errors
from eqtr._model.sizes import VANISHED, GivenSizes, SizeFinder, given_sizes
from eqtr._options import Options, parse_options
from eqtr._problem import Problem
from eqtr._result import Result, State, Status
from eqtr._types import Vector


@unwrapping_stop
def solve(
    problem: Problem,
    method: str = "auto",
    start: State | Restart | None = None,
    callback: Callable[[State], object] | None = None,
    **options: Any,
) -> Result:
    """Find a local minimum.

    Args:
        problem: What to solve. It is not changed.
        method: "auto", "interior-point", "curved-penalty", "hybrid", "robust-sqp" or
            "nonmonotone".
        start: An earlier result, or a state that a callback saw, of a problem of the same shape.
            The solve goes on from its variables and multipliers.
        callback: Called with the `State` after each iteration. It stops the solve by returning
            True or raising StopIteration.
        **options: `tol` (1e-8), `maxiter` (3000), `max_time`, `verbose` and the others in
            docs/options.md.

    Raises:
        ValueError: An argument, or what a function returned, is malformed.
        KeyboardInterrupt: Its `result` attribute holds the best point so far.
    """
    started = perf_counter()
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be an eqtr.Problem, not {type(problem).__name__}.")
    if not (start is None or isinstance(start, State | Restart)):
        raise ValueError("start must be an earlier Result; a plain starting point goes in x0.")
    if not (callback is None or callable(callback)):
        raise ValueError(f"callback must be a function, not {type(callback).__name__}.")
    settings = parse_options({"method": method, **options})
    problem = problem._checked_copy()
    restart = restart_from(start) if isinstance(start, State) else start
    return solve_parts(problem, parts_of(problem), settings, restart, callback, started)


@unwrapping_stop
def solve_parts(
    problem: Problem,
    parts: Parts,
    options: Options,
    start: Restart | None,
    callback: Callable[[State], object] | None,
    started: float,
) -> Result:
    """`parts` stand for the functions and first derivatives of the problem, which is checked."""
    x = problem.x0 if start is None else sized_vector("start.x", start.x, problem.x0.size)
    x = within_bounds(x, problem.lower, problem.upper)
    workers = Workers(options.workers)
    try:
        hessians = Hessians(problem, parts, options)
        evaluator = Evaluator(problem, parts, hessians, workers, x)
        check_fit(evaluator.limits, hessians.source, options)
        algebra = LinearAlgebra(
            start.analyses if start else (), options.projector, options.step != "cg"
        )
        evaluator.heed(algebra.deadline)
        progress = Progress(evaluator, algebra, options, callback, started, problem._observer)
        result = _Solve(problem, evaluator, hessians, algebra, options, progress).run(x, start)
    finally:
        workers.close()
    progress.log.result(result)
    return result


class _Solve(NamedTuple):
    problem: Problem
    evaluator: Evaluator
    hessians: Hessians
    algebra: LinearAlgebra
    options: Options
    progress: Progress

    def run(self, x: Vector, start: Restart | None) -> Result:
        evaluator, options, progress = self.evaluator, self.options, self.progress
        guess, given = self._guess(start), given_sizes(self.problem, evaluator.m)
        sample = first_sample(evaluator, x)
        if sample is None:
            return self._undefined_start(x)
        progress.log.problem(evaluator.limits, sample.jacobian.values.size)
        try:
            with np.errstate(all="ignore"):  # what overflows at a trial point is rejected by value
                context = self._context(sample, given, start)
                if evaluator.limits.free_count == 0:
                    candidate, status = fixed_point(context, progress, options.method)
                else:
                    planned = plans(evaluator.limits, self.hessians.source, options)
                    candidate, status = Strategy(context, progress, guess).run(planned)
        except (KeyboardInterrupt, MemoryError) as interruption:
            if progress.best is not None:
                interruption.result = self._result(progress.best, Status.STOPPED, None)  # type: ignore[union-attr]
            raise
        return self._result(candidate, status, context)

    def _guess(self, start: Restart | None) -> Guess:
        m, multipliers = self.evaluator.m, self.problem.multipliers0
        if start is not None and start.multipliers is not None:
            multipliers = sized_vector("start.multipliers", start.multipliers, m)
            bound_multipliers = np.ascontiguousarray(start.bound_multipliers, float)
            if not all_finite(bound_multipliers):
                bound_multipliers = np.where(np.isfinite(bound_multipliers), bound_multipliers, 0.0)
            return Guess(multipliers, bound_multipliers)
        return Guess(None if multipliers is None else sized_vector("multipliers0", multipliers, m))

    def _context(self, sample: Sample, given: GivenSizes, start: Restart | None) -> SolverContext:
        problem, finder = self.problem, SizeFinder(self.evaluator, given)
        sizes, warm_start = (start.sizes, start.warm_start) if start else (None, None)
        if sizes is None or not finder.can_reuse(sizes):
            sizes, warm_start = finder.at_start(sample), None
        origin = within_bounds(problem.x0, problem.lower, problem.upper)
        # An earlier solve leaves its rounding in a variable that should be zero.
        origin = without_small(origin, sizes.variables, VANISHED)
        reference = Reference(origin, sample, sizes, given)
        return SolverContext(
            self.evaluator, self.hessians, self.algebra, reference, self.options, warm_start
        )

    def _result(
        self, candidate: Candidate, status: Status, context: SolverContext | None
    ) -> Result:
        limits, names = self.evaluator.limits, self.problem._names
        message = explain(status, candidate, limits, names, self.options.tol)
        learnt = () if context is None else (context.sizes, context.warm_start)
        return self.progress.result(candidate, status, message, *learnt)

    def _undefined_start(self, x: Vector) -> Result:
        fault, m = self.evaluator.fault, self.evaluator.m
        if fault.function == "keep_feasible" and isinstance(fault.values, np.ndarray):
            raise ValueError(
                f"x0 violates constraint {self.evaluator.limits.broken_promises(fault.values)[0]}, "
                "which has keep_feasible set. Start at a point that satisfies it."
            )
        sample = Sample(x, math.nan, np.full(m, math.nan))
        sample.gradient = np.full(x.size, math.nan)
        errors = Errors(Residuals(x.size), (math.nan, math.nan, math.nan, x, x), 1.0)
        candidate = Candidate(sample, np.zeros(m), errors, self.options.method)
        message = explain_fault(fault, self.problem._names)
        return self.progress.result(candidate, Status.EVALUATION_ERROR, message)
