"""From a problem and its result, both checked, to the derivative of the solution."""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from eqtr._functions.stopping import unwrapping_stop
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._problem import Problem
from eqtr._result import Result
from eqtr._sensitivity.dependence import smaller_multipliers
from eqtr._sensitivity.derivative import Derivative
from eqtr._sensitivity.expansion import Derivatives, Differentiator
from eqtr._sensitivity.findings import label
from eqtr._sensitivity.newton import NoMinimumError
from eqtr._sensitivity.settle import ActiveSet, ActiveSetSearch
from eqtr._sensitivity.system import NoSolutionError
from eqtr._sensitivity.units import Units, terms_at, units_by_sizes
from eqtr._types import Vector

DEPTH = 1e-2  # the least length of a variable for differences, over its size
SHORTENINGS = (1.0, 1e-2, 1e-4, 1e-6)  # of those lengths: a size may be a mere shift of the origin
SHARP = 1e-5  # a drift for which no shorter ones are tried
MISMATCH = 1e-5  # of its terms: a value so far from the result's belongs to another problem


class Solution(NamedTuple):
    """What a derivative needs of a result."""

    x: Vector
    multipliers: Vector  # over the limits, as those of a minimisation
    sizes: Vector
    objective_size: float


def solution_of(problem: Problem, result: Result) -> Solution:
    """The sizes are the verdict's, and only the limits that it found active keep a multiplier."""
    x = result.x.copy()
    active, sizes = result._neighbourhood or (True, np.zeros(x.size))  # all may be fixed
    sizes = np.where(sizes > 0, sizes, np.where(x == 0, 1.0, abs(x)))
    multipliers = np.concatenate([result.bound_multipliers, result.multipliers])
    multipliers = np.where(active & np.isfinite(multipliers), multipliers, 0.0)
    unit = problem.objective_size or abs(result.fun) or 1.0
    return Solution(x, -multipliers if problem.maximize else multipliers, sizes, unit)


def differentiate_result(problem: Problem, result: Result) -> Derivative:
    _check_arguments(problem, result)
    problem, x = problem._checked_copy(), result.x
    if x.size != problem.x0.size or ((x < problem.lower) | (x > problem.upper)).any():
        raise _foreign("its x does not fit the variables and their bounds")
    solution = solution_of(problem, result)
    return differentiate(problem, solution, LinearAlgebra(list(result._analyses)), result)


@unwrapping_stop
def differentiate(
    problem: Problem, solution: Solution, algebra: LinearAlgebra, result: Result | None = None
) -> Derivative:
    """The `result` that the solution came from, if given, is checked against the problem."""
    differentiator = Differentiator(problem, solution.x)
    if differentiator.lower.size != solution.multipliers.size:
        raise _foreign("it has another number of constraints")

    def attempt(shortening: float) -> Derivative:
        settle = partial(_settle, problem, differentiator, algebra, shortening)
        settled = settle(solution, result if shortening == 1 else None)
        if (smaller := smaller_multipliers(settled.system, algebra)) is not None:
            with suppress(NoMinimumError):
                settled = settle(solution._replace(multipliers=smaller), None)
        return Derivative(settled, algebra, (differentiator.lower, differentiator.upper))

    found: list[Derivative] = []
    failure = ValueError("The optimality conditions are too ill-conditioned to differentiate.")
    for shortening in SHORTENINGS if differentiator.differenced else SHORTENINGS[:1]:
        try:
            with np.errstate(all="ignore"):
                latest = attempt(shortening)
        except NoSolutionError:
            continue
        except NoMinimumError as error:
            failure = error
            continue
        if found and not latest.system.here.hessian.values.any():  # all lost in the noise
            break
        found.append(latest)
        best = min(found, key=_faults)
        if not best.flat.any() and (best.settled.drift < SHARP or best is not found[-1]):
            break
    if not found:
        raise failure
    return min(found, key=_faults)


def _faults(derivative: Derivative) -> tuple[int, float]:
    flat = int(derivative.flat.sum())
    return flat, 0.0 if flat else derivative.settled.drift


def _settle(
    problem: Problem,
    differentiator: Differentiator,
    algebra: LinearAlgebra,
    shortening: float,
    solution: Solution,
    result: Result | None,
) -> ActiveSet:
    x, multipliers, sizes, objective_size = solution
    lengths = shortening * np.minimum(sizes, np.maximum(abs(x), DEPTH * sizes))
    if (here := differentiator.at(x, multipliers[x.size :], lengths)) is None:
        raise _foreign("the constraints are undefined at its x")
    units = units_by_sizes(here, sizes, objective_size)
    if result is not None:
        _check_match(problem, result, differentiator, here, units)
    return ActiveSetSearch(differentiator, algebra, units, lengths).settle(here, multipliers)


def _check_arguments(problem: Problem, result: Result) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be an eqtr.Problem, not {type(problem).__name__}.")
    if not isinstance(result, Result):
        raise ValueError(f"result must come from eqtr.solve, but is a {type(result).__name__}.")
    if not result.success:
        raise ValueError(
            f"Only a solution has sensitivities, and this solve ended as {result.status}. "
            f"{result.message}"
        )


def _foreign(reason: str) -> ValueError:
    return ValueError(f"The result is no solution of this problem: {reason}. Solve it again.")


def _check_match(
    problem: Problem,
    result: Result,
    differentiator: Differentiator,
    here: Derivatives,
    units: Units,
) -> None:
    """The problem's data may have been changed since the solve."""
    n, allowed = result.x.size, max(MISMATCH, 100 * result.optimality)
    terms = terms_at(here, units.limits[:n])
    lower, upper, values = differentiator.lower, differentiator.upper, here.values
    slopes = np.where((lower < upper)[:n] & ~here.undefined[:n], here.gradient, np.nan)
    slack = 0.0 if here.error_bound is None else 1e3 * here.error_bound + 1e-2 * terms.slopes
    multipliers = differentiator.sign * np.concatenate(
        [result.bound_multipliers, result.multipliers]
    )
    gaps = np.minimum(np.where(multipliers > 0, upper - values, values - lower), units.limits)
    excess = np.maximum(lower - values, values - upper) - result.constr_violation
    faults = {
        "the gradient has changed for {}": (
            abs(slopes - differentiator.sign * result.gradient) > allowed * terms.slopes + slack
        ),
        "the value of {} has changed": (
            abs(values - np.concatenate([result.x, result.constraints])) > allowed * terms.values
        ),
        "it violates {}": excess > allowed * terms.values,
        "{} has a multiplier, but is not at that limit": (
            (abs(multipliers) * gaps > 10 * allowed * units.objective) & (lower < upper)
        ),
    }
    for reason, wrong in faults.items():
        if wrong.any():
            raise _foreign(reason.format(label(int(wrong.argmax()), n, problem._names)))
