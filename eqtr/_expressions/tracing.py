"""Exact sparse derivatives of NumPy functions, from one call on a symbolic array."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eqtr._expressions import errors
from eqtr._expressions.dispatch import new_tape
from eqtr._expressions.errors import TraceError, explained
from eqtr._expressions.functions import GraphFunctions, Nodes
from eqtr._expressions.symbols import Tape
from eqtr._kernels.expressions.graph import error_bounds
from eqtr._problem import Problem
from eqtr._types import Indices, Vector

Named = tuple[str, Callable[..., Any]]

_MOVES = (1e-3, 0.1, 0.5)  # from the start to the other points of the check, over each entry's size
_TOLERANCE = 1e-10  # of a value
_ROUNDING = 1e-13  # of each step towards it, since the graph may add in another order


def trace(problem: Problem) -> Problem:
    """A new problem, with exact sparse derivatives of this one's objective and constraints.

    Each function is called once on a symbolic array, and at a few points to check the result.
    The new problem never calls them, so it does not see later changes to their data. It pickles.

    Raises:
        ValueError: A function does something that cannot be traced. The message shows the line.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"trace takes a Problem, not {type(problem).__name__}.")
    traced = problem._checked_copy()
    constraints = [] if traced.constraints is None else [("constraints", traced.constraints)]
    functions = trace_functions(("objective", traced.objective), constraints, traced)
    for name, value in functions.keywords().items():
        if constraints or not name.startswith(("constraints", "jacobian")):
            setattr(traced, name, value)
    traced.hessian_product = None
    return traced


def trace_functions(
    objective: Named, constraints: Sequence[Named], problem: Problem
) -> GraphFunctions:
    """The constraints' rows follow one another. `problem` gives the start and the limits."""
    named, points = [objective, *constraints], _points(problem)
    # The real calls come first: a mistake in a function is then reported as itself.
    first = [_values(name, function(points[0].copy())) for name, function in named]
    if first[0].size != 1:
        raise ValueError(f"{objective[0]} must return one number, but returned {first[0].size}.")
    m, limits = sum(part.size for part in first[1:]), problem.constraint_lower
    if limits.ndim and limits.size != m:
        raise ValueError(f"There are limits for {limits.size} constraints, but {m} values.")
    expected = [np.concatenate(first)]
    for x in points[1:]:
        parts = [_try(*pair, x, part.size) for pair, part in zip(named, first, strict=True)]
        expected.append(np.concatenate(parts))

    tape = new_tape(problem.x0.size)
    outputs = [_record(tape, *pair, part.size) for pair, part in zip(named, first, strict=True)]
    rows = np.concatenate(outputs)
    functions = GraphFunctions(tape.graph, int(rows[0]), rows[1:])
    owners = np.repeat(np.arange(len(named)), [part.size for part in first])
    for x, real in zip(points, expected, strict=True):
        found = np.r_[functions.objective(x), functions.constraints(x)]
        for row in _differing(found, real, tape, rows, x)[:1]:
            own = np.flatnonzero(owners == owners[row])
            raise TraceError(
                f"{named[owners[row]][0]} cannot be traced: {'at' if x is points[0] else 'near'} "
                f"x0 it gives {real[row]}{f' in entry {row - own[0]}' if own.size > 1 else ''}, "
                f"but its trace gives {found[row]}. {errors.IMPURE}"
            )
    return functions


def _points(problem: Problem) -> list[Vector]:
    lower, upper = problem.lower, problem.upper
    start, random = np.clip(problem.x0, lower, upper), np.random.default_rng(0)
    sizes = np.minimum(np.where(start == 0, 1, abs(start)), upper - lower)
    points = [start]
    for move in _MOVES:
        step = move * sizes * random.uniform(-1, 1, start.size)
        step[(start + step < lower) | (start + step > upper)] *= -1
        points.append(np.clip(start + step, lower, upper))
    return points


def _values(name: str, output: Any) -> Vector:
    try:
        if output is None or np.iscomplexobj(output):
            raise TypeError(f"it returned {'None' if output is None else 'complex ones'}")
        return np.array(output, float).ravel()
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must return real numbers: {error}") from None


def _try(name: str, function: Callable[..., Any], x: Vector, size: int) -> Vector:
    """A function need not be defined at a point that the user did not choose."""
    try:
        with np.errstate(all="ignore"):
            return _values(name, function(x.copy())).reshape(size)
    except (ArithmeticError, ValueError):
        return np.full(size, np.nan)


def _record(tape: Tape, name: str, function: Callable[..., Any], size: int) -> Nodes:
    try:
        nodes = tape.record(function)
    except MemoryError:
        raise
    except Exception as error:
        raise explained(name, error) from error
    if nodes.size != size:
        raise TraceError(f"{name} returned {size} values, but {nodes.size} when it was traced.")
    return nodes


def _differing(found: Vector, real: Vector, tape: Tape, rows: Nodes, x: Vector) -> Indices:
    """The rows whose real value is finite, and differs by more than rounding explains."""
    with np.errstate(all="ignore"):
        excess = np.where(np.isfinite(real), abs(found - real) - _TOLERANCE * abs(real), 0)
        if not (excess <= 0).all():
            excess -= np.nan_to_num(error_bounds(tape.graph, x, _ROUNDING)[rows], posinf=0)
        return np.flatnonzero(~(excess <= 0))
