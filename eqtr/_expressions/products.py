"""Products with dense and sparse matrices, and other functions that are linear in their data."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from eqtr._expressions.errors import TraceError
from eqtr._expressions.symbols import Symbol, Tape


def _is_constant_matrix(value: Any) -> bool:
    plain = issparse(value) or type(value) is np.ndarray
    return plain and value.ndim == 2 and value.dtype.kind in "biuf"


def _matrix_times(tape: Tape, matrix: Any, right: Any) -> Any:
    """Only the matrix's nonzeros enter the graph."""
    matrix, nodes = csr_array(matrix), tape.nodes(right)
    if matrix.shape[1] != len(nodes):
        raise ValueError(f"shapes {matrix.shape} and {nodes.shape} do not match in `@`")
    starts, weights = matrix.indptr.astype(np.intp), matrix.data.astype(float)
    result = np.empty((matrix.shape[0], *nodes.shape[1:]), np.intc)
    for column in np.ndindex(nodes.shape[1:]):
        entries = nodes[(matrix.indices, *column)]
        result[(..., *column)] = tape.graph.weighted_sums(starts, entries, weights)
    return tape.wrap(result)


def matmul(tape: Tape, a: Any, b: Any) -> Any:
    if _is_constant_matrix(a) and b.ndim <= 2:
        return _matrix_times(tape, a, b)
    if _is_constant_matrix(b) and a.ndim <= 2:
        return _matrix_times(tape, b.T, a.T).T
    a, b = tape.lift(a), tape.lift(b)
    if b.ndim == 1:
        return (a * b).sum(-1)
    if a.ndim == 1:
        return (a[:, None] * b).sum(-2)
    return (a[..., None] * b[..., None, :, :]).sum(-2)


def _tensordot(tape: Tape, a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = tape.lift(a), tape.lift(b)
    left, right = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    count = np.size(left)
    a, b = np.moveaxis(a, left, range(-count, 0)), np.moveaxis(b, right, range(count))
    inner = int(np.prod(b.shape[:count]))
    product = matmul(tape, a.reshape(-1, inner), b.reshape(inner, -1))
    return product.reshape(a.shape[: a.ndim - count] + b.shape[count:])


def _dot(tape: Tape, a: Any, b: Any) -> Any:
    if np.ndim(a) == 0 or np.ndim(b) == 0:
        return tape.apply("multiply", a, b)
    return matmul(tape, a, b) if np.ndim(b) <= 2 else _tensordot(tape, a, b, (-1, -2))


def _einsum(tape: Tape, subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    """Each operand is spread over all the indices, and the product is summed."""
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    letters = sorted(set(inputs) - set(",."))
    if not arrow:
        output = "..." + "".join(letter for letter in letters if inputs.count(letter) == 1)
    order = output.replace("...", "") + "".join(sorted(set(letters) - set(output)))
    product = None
    for own, operand in zip(inputs.split(","), operands, strict=True):
        present = "".join(letter for letter in order if letter in own)
        nodes = np.einsum(f"{own}->...{present}", tape.nodes(operand))
        absent = tuple(k - len(order) for k, letter in enumerate(order) if letter not in own)
        factor = tape.wrap(np.expand_dims(nodes, absent))
        product = factor if product is None else product * factor
    kept = output.replace("...", "")
    total = np.sum(product, tuple(range(len(kept) - len(order), 0)))  # type: ignore[arg-type]
    return tape.wrap(np.einsum(f"...{kept}->{output}", total.nodes))


def _cross(tape: Tape, a: Any, b: Any, axis: int = -1) -> Any:
    a, b = (np.moveaxis(tape.lift(part), axis, -1) for part in (a, b))
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    after, before = (..., [1, 2, 0]), (..., [2, 0, 1])
    return np.moveaxis(a[after] * b[before] - a[before] * b[after], -1, axis)


def _solve(tape: Tape, a: Any, b: Any) -> Any:
    objection = "it solves with a matrix that depends on x. Make the solution a variable."
    return matmul(tape, np.linalg.inv(tape.known(a, objection)), b)


def _polyval(tape: Tape, p: Any, x: Any) -> Any:
    x = tape.lift(x)
    total = np.zeros_like(x)
    for coefficient in p:
        total = total * x + coefficient
    return total


def _interp(
    tape: Tape, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    if period is not None:
        raise TraceError("np.interp is not traced with a period. Pass x % period.")
    knots = np.asarray(tape.known(xp, "the knots of np.interp depend on x."), float)
    if (np.diff(knots) < 0).any():
        raise TraceError("the knots of np.interp must rise.")
    values = tape.lift(fp)
    ends = values[0] if left is None else left, values[-1] if right is None else right
    widths = np.where(np.diff(knots) > 0, np.diff(knots), 1)
    if not isinstance(x, Symbol):
        x = np.asarray(x, float)
        piece = np.clip(np.searchsorted(knots, x, "right") - 1, 0, knots.size - 1)
        slopes = np.append(np.diff(values) / widths, 0)
        inside = slopes[piece] * (x - knots[piece]) + values[piece]
    else:
        heights = tape.known(values, "both the points and the values of np.interp depend on x.")
        # The last knot belongs to the piece before it, so that the slope there is the table's.
        tables = np.diff(heights) / widths, knots[:-1], heights[:-1]
        if knots.size == 1:
            tables = np.zeros(1), knots, heights
        slope, start, height = (
            tape.apply("look_up", x, tape.wrap(tape.graph.table(knots[1:-1], table)))
            for table in tables
        )
        inside = slope * (x - start) + height
    return np.where(x < knots[0], ends[0], np.where(x > knots[-1], ends[1], inside))


PRODUCTS: dict[str, Callable[..., Any]] = {
    "dot": _dot,
    "vdot": lambda t, a, b: matmul(t, np.ravel(a), np.ravel(b)),
    "inner": lambda t, a, b: _tensordot(t, a, b, (-1, -1)) if np.ndim(a) * np.ndim(b) else a * b,
    "outer": lambda t, a, b: np.ravel(a)[:, None] * np.ravel(b),
    "tensordot": _tensordot,
    "einsum": _einsum,
    "cross": _cross,
    "solve": _solve,
    "polyval": _polyval,
    "interp": _interp,
}
