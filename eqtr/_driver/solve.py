"""`solve`: from a problem and options to a checked result."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from eqtr._driver.messages import explain, explain_fault
from eqtr._driver.plans import check_fit
from eqtr._driver.progress import Candidate, Progress
from eqtr._driver.strategy import Strategy
from eqtr._kernels.optimality import Errors
from eqtr._linalg.kkt import Algebra
from eqtr._model.callback import unwrapping_stop
from eqtr._model.evaluator import Evaluator
from eqtr._model.sample import Sample, Sampler
from eqtr._model.start import first_sample, within_bounds
from eqtr._options import Options, parse_options
from eqtr._problem import Problem, finite_vector
from eqtr._result import Result, State, Status
from eqtr._types import Vector


@unwrapping_stop
def solve(
    problem: Problem,
    method: str = "auto",
    start: State | None = None,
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
    if not (start is None or isinstance(start, State)):
        raise ValueError("start must be an earlier Result; a plain starting point goes in x0.")
    if not (callback is None or callable(callback)):
        raise ValueError(f"callback must be a function, not {type(callback).__name__}.")
    settings = parse_options({"method": method, **options})
    problem = problem._checked_copy()
    evaluator = Evaluator(problem, settings)
    try:
        x = problem.x0 if start is None else _sized("start.x", start.x, problem.x0.size)
        x = within_bounds(x, problem.lower, problem.upper)
        evaluator.prepare(x)
        check_fit(problem, evaluator, settings)
        algebra = Algebra(list(getattr(start, "_analyses", ())))
        progress = Progress(Sampler(problem, evaluator), settings, callback, algebra, started)
        result = _solve_from(x, start, progress, settings)
    finally:
        evaluator.close()
    progress.log.result(result)
    return result


def _solve_from(x: Vector, start: State | None, progress: Progress, options: Options) -> Result:
    sampler = progress.sampler
    multipliers, bound_multipliers = sampler.problem.multipliers0, None
    if start is not None and math.isfinite(start.optimality):
        multipliers = _sized("start.multipliers", start.multipliers, sampler.evaluator.m)
        bound_multipliers = np.nan_to_num(start.bound_multipliers)
    elif multipliers is not None:
        multipliers = _sized("multipliers0", multipliers, sampler.evaluator.m)
    sizes = getattr(start, "_sizes", None)
    if sizes and not (sizes.suit(sampler.problem) and sizes.rows.size == sampler.evaluator.m):
        sizes = None
    sample = first_sample(sampler, x)
    if sample is None:
        return _undefined_start(x, progress, options)
    try:
        with np.errstate(all="ignore"):  # what overflows at a trial point is rejected by value
            strategy = Strategy(progress, options, sample, multipliers, bound_multipliers, sizes)
            candidate, status = strategy.run()
    except (KeyboardInterrupt, MemoryError) as interruption:
        if progress.best is not None:
            message = explain(Status.STOPPED, progress.best, sampler, options.tol)
            interruption.result = progress.result(progress.best, Status.STOPPED, message)  # type: ignore[union-attr]
        raise
    return progress.result(candidate, status, explain(status, candidate, sampler, options.tol))


def _sized(name: str, values: Vector, size: int) -> Vector:
    vector = finite_vector(name, values)
    if vector.size != size:
        raise ValueError(f"{name} has {vector.size} entries, but this problem needs {size}.")
    return vector


def _undefined_start(x: Vector, progress: Progress, options: Options) -> Result:
    sampler, m = progress.sampler, progress.sampler.evaluator.m
    function, values = sampler.fault
    if function == "keep_feasible" and isinstance(values, np.ndarray):
        raise ValueError(
            f"x0 violates constraint {sampler.broken_promises(values)[0]}, which has "
            "keep_feasible set. Start at a point that satisfies it."
        )
    sample = Sample(x, math.nan, np.full(m, math.nan))
    sample.gradient = np.full(x.size, math.nan)
    errors = Errors.undefined(x.size)
    candidate = Candidate(sample, np.zeros(m), errors, options.method)
    return progress.result(candidate, Status.EVALUATION_ERROR, explain_fault(sampler))
