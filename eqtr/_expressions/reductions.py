"""NumPy's functions that combine the entries along an axis."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from eqtr._expressions.errors import TraceError
from eqtr._expressions.symbols import Tape

# What a reduction of nothing gives.
IDENTITIES = {"add": 0.0, "multiply": 1.0, "maximum": None, "minimum": None}


def accumulate(name: str, tape: Tape, a: Any, axis: Any = None, dtype: Any = None) -> Any:
    nodes = tape.nodes(a)
    nodes, axis = (nodes.ravel(), 0) if axis is None else (nodes, axis)
    moved = np.moveaxis(nodes, axis, -1)
    running = tape.graph.accumulate(name, moved.ravel(), moved.shape[-1])
    return tape.wrap(np.moveaxis(running.reshape(moved.shape), -1, axis))


def reduce(
    name: str,
    tape: Tape,
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
) -> Any:
    nodes = tape.nodes(a)
    axes = tuple(range(nodes.ndim)) if axis is None else tuple(np.atleast_1d(axis).tolist())
    kept = nodes.ndim - len(axes)
    moved = np.moveaxis(nodes, axes, range(kept, nodes.ndim))
    length = math.prod(moved.shape[kept:])
    if length:
        last = tape.graph.accumulate(name, moved.ravel(), length)[length - 1 :: length]
        result = last.reshape(moved.shape[:kept]).copy()
    else:
        result = tape.nodes(
            np.full(moved.shape[:kept], IDENTITIES[name] if initial is None else initial)
        )
    total = tape.wrap(np.expand_dims(result, axes) if keepdims else result)
    return tape.apply(name, total, initial) if length and initial is not None else total


def _mean(
    tape: Tape, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False
) -> Any:
    total = reduce("add", tape, a, axis, keepdims=keepdims)
    return total / (a.size / max(total.size, 1))


def _variance(
    tape: Tape, a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False
) -> Any:
    squares = (a - _mean(tape, a, axis, keepdims=True)) ** 2
    total = reduce("add", tape, squares, axis, keepdims=keepdims)
    return total / (a.size / max(total.size, 1) - ddof)


def _average(tape: Tape, a: Any, axis: Any = None, weights: Any = None) -> Any:
    a = tape.lift(a)
    if weights is None:
        return _mean(tape, a, axis)
    weights = tape.lift(weights)
    if weights.shape != a.shape:
        a, axis = np.moveaxis(a, axis, -1), -1
    return (a * weights).sum(axis) / weights.sum(axis)


def _norm(tape: Tape, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    of_matrix = np.size(axis) == 2 or (axis is None and x.ndim == 2)
    if of_matrix and ord not in (None, "fro"):
        raise TraceError(f"the matrix norm of order {ord!r} is not traced; Frobenius's is.")
    if ord in (None, "fro", 2):
        square = reduce("add", tape, x * x, axis, keepdims=keepdims)
        norm = tape.apply("sqrt", square)
        pairs = zip(norm.nodes.ravel().tolist(), square.nodes.ravel().tolist(), strict=True)
        tape.squares.update(pairs)
        return norm
    if ord in (np.inf, -np.inf):
        return reduce("maximum" if ord > 0 else "minimum", tape, abs(x), axis, keepdims=keepdims)
    total = reduce("add", tape, abs(x) ** ord if ord else x != 0, axis, keepdims=keepdims)
    return total ** (1 / ord) if ord else total


def _diff(
    tape: Tape, a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None
) -> Any:
    nodes = np.moveaxis(tape.nodes(a), axis, 0)
    parts = [tape.nodes(part) for part in (prepend, a, append) if part is not None]
    edge = (1, *nodes.shape[1:])
    parts = [np.moveaxis(part, axis, 0) if part.ndim else np.full(edge, part) for part in parts]
    values = tape.wrap(np.concatenate(parts))
    for _ in range(n):
        values = values[1:] - values[:-1]
    return np.moveaxis(values, 0, axis)


def _trapezoid(tape: Tape, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    if x is not None:
        x = tape.lift(x)
        dx = np.diff(x if x.ndim == 1 else np.moveaxis(x, axis, -1))
    y = np.moveaxis(tape.lift(y), axis, -1)
    return (dx * (y[..., 1:] + y[..., :-1]) / 2.0).sum(-1)


def _gradient(tape: Tape, f: Any, *spacings: Any, axis: Any = None, edge_order: int = 1) -> Any:
    """It is linear, and each entry uses three neighbours, so three combs give its weights."""
    axes = range(f.ndim) if axis is None else np.atleast_1d(axis).tolist()
    slopes = []
    for number, along in enumerate(axes):
        values, size = np.moveaxis(f, along, -1), f.shape[along]
        spacing = spacings[number : number + 1] if len(spacings) > 1 else spacings
        places = np.arange(size)
        combs = 1.0 * (places % 3 == np.arange(3)[:, None])
        weights = np.gradient(combs, *spacing, axis=1, edge_order=edge_order)  # type: ignore[call-overload]
        first = np.clip(places - 1, 0, max(size - 3, 0))
        uses = [first + k for k in range(min(size, 3))]
        total: Any = sum(weights[use % 3, places] * values[..., use] for use in uses)
        slopes.append(np.moveaxis(total, -1, along))
    return slopes[0] if len(slopes) == 1 else tuple(slopes)


REDUCTIONS: dict[str, Callable[..., Any]] = {
    "sum": partial(reduce, "add"),
    "prod": partial(reduce, "multiply"),
    **dict.fromkeys(("max", "amax"), partial(reduce, "maximum")),
    **dict.fromkeys(("min", "amin"), partial(reduce, "minimum")),
    "cumsum": partial(accumulate, "add"),
    "cumprod": partial(accumulate, "multiply"),
    "any": lambda t, a, *rest, **keywords: reduce("add", t, a != 0, *rest, **keywords) > 0,
    "all": lambda t, a, *rest, **keywords: reduce("add", t, a == 0, *rest, **keywords) == 0,
    "mean": _mean,
    "average": _average,
    "var": _variance,
    "std": lambda *arguments, **keywords: np.sqrt(_variance(*arguments, **keywords)),
    "norm": _norm,
    "trace": lambda t, a, *rest, **keywords: np.diagonal(a, *rest, **keywords).sum(-1),
    "diff": _diff,
    "gradient": _gradient,
    **dict.fromkeys(("trapezoid", "trapz"), _trapezoid),
}
