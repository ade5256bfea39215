"""Exact sparse derivatives of NumPy functions, from one call on a symbolic array."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eqtr._expressions.dispatch import new_tape
from eqtr._expressions.errors import TraceError, explained
from eqtr._expressions.functions import GraphFunctions, Nodes
from eqtr._expressions.symbols import Tape
from eqtr._problem import Problem
from eqtr._types import Vector

Named = tuple[str, Callable[..., Any]]

_MOVES = (1e-3, 0.1, 0.5)  # from the start to the other points of the check, over each entry's size
_TOLERANCE = 1e-9  # of the size of a row's terms, which the graph may add in another order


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
    traced._hints = replace(
        traced._hints, objective_hessian_known=True, constraint_hessians_known=None
    )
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
    _compare(functions, points, expected, [name for name, _ in named], [p.size for p in first])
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


def _compare(
    functions: GraphFunctions,
    points: list[Vector],
    expected: list[Vector],
    names: list[str],
    sizes: list[int],
) -> None:
    rows, columns = functions.jacobian_structure
    found = np.array([np.r_[functions.objective(x), functions.constraints(x)] for x in points])
    real = np.array(expected)
    with np.errstate(all="ignore"):
        terms = abs(real)
        for x, row in zip(points, terms, strict=True):
            row[0] += _finite(abs(functions.gradient(x) * x)).sum()
            products = _finite(abs(functions.jacobian(x) * x[columns]))
            row[1:] += np.bincount(rows, products, row.size - 1)
        # Where a row and its slopes all vanish, its size at the other points stands in.
        terms += 1e-3 * np.median(_finite(terms), axis=0)
        wrong = np.isfinite(real) & ~(abs(found - real) <= _TOLERANCE * terms)
    for point, row in np.argwhere(wrong)[:1]:
        owner = int(np.searchsorted(np.cumsum(sizes), row, "right"))
        entry = f" in entry {row - sum(sizes[:owner])}" if sizes[owner] > 1 else ""
        raise TraceError(
            f"{names[owner]} cannot be traced: {'near' if point else 'at'} x0 it gives "
            f"{real[point, row]}{entry}, but its trace gives {found[point, row]}. It must "
            "depend on x alone, in double precision: no random numbers, no state between calls, "
            "no test of the type of x, and no `except` around what cannot be traced."
        )


def _finite(values: Vector) -> Vector:
    return np.where(np.isfinite(values), values, 0)
