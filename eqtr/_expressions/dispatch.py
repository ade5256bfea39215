"""Answer NumPy's calls on symbols."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import isspmatrix

from eqtr._expressions import errors
from eqtr._expressions.arrangements import ARRANGEMENTS
from eqtr._expressions.elementwise import ELEMENTWISE, where
from eqtr._expressions.errors import TraceError
from eqtr._expressions.products import PRODUCTS, matmul
from eqtr._expressions.reductions import IDENTITIES, REDUCTIONS, accumulate, reduce
from eqtr._expressions.symbols import Array, Symbol, Tape, is_boolean

_ON_TRUTHS = {"add": "logical_or", "multiply": "logical_and"}
_ON_TRUTHS |= {"maximum": "logical_or", "minimum": "logical_and"}


def new_tape(size: int) -> Tape:
    return Tape(size, _call_ufunc, _call_function)


def _call_ufunc(tape: Tape, ufunc: Any, method: str, inputs: Any, keywords: Any) -> Any:
    name = ufunc.__name__
    (out,) = keywords.pop("out", (None,))
    if method == "__call__":
        mask = keywords.pop("where", True)
        if unknown := set(keywords) - {"dtype", "casting", "order"}:
            raise TraceError(f"np.{name} is not traced with the argument {min(unknown)}.")
        result = _elementwise(tape, name, inputs)
        if mask is not True:
            result = where(tape, mask, result, 0.0 if out is None else out)
    elif method == "outer":
        a, b = map(tape.lift, inputs)
        result = _elementwise(tape, name, (a.reshape(a.shape + (1,) * b.ndim), b))
    elif method == "at" and name in ("add", "subtract"):
        return _add_at(tape, 1.0 if name == "add" else -1.0, *inputs)
    elif method == "reduce" and name == "logaddexp":
        result = _log_sum_exp(tape, *inputs, **keywords)
    elif method in ("reduce", "accumulate") and name in IDENTITIES:
        combine: Any = reduce if method == "reduce" else accumulate
        result = combine(name, tape, *inputs, **{"axis": 0, **keywords})
    else:
        raise TraceError(f"np.{name}.{method} is not among the functions that eqtr traces.")
    return result if out is None else _write(out, result)


def _elementwise(tape: Tape, name: str, inputs: Any) -> Any:
    if name == "matmul" or (name == "multiply" and any(map(_is_matrix, inputs))):
        return matmul(tape, *inputs)
    if name in _ON_TRUTHS and all(map(is_boolean, inputs)):
        name = _ON_TRUTHS[name]
    if name not in ELEMENTWISE:
        raise TraceError(
            f"{name} is not among the functions that eqtr traces. Write it with others, or as a "
            "table for np.interp."
        )
    operands = [
        part if isinstance(part, Symbol | float | int) else tape.lift(part) for part in inputs
    ]
    return ELEMENTWISE[name](tape, *operands)


def _is_matrix(value: Any) -> bool:
    """Whether `*` means the matrix product."""
    return not isinstance(value, Symbol | float | int) and isspmatrix(value)


def _write(out: Any, result: Any) -> Any:
    if not isinstance(out, Array) and out.dtype != object:
        raise TraceError(errors.NUMBER)
    out[...] = result
    return out


def _add_at(tape: Tape, sign: float, target: Any, index: Any, values: Any) -> None:
    if not isinstance(target, Array):
        raise TraceError(errors.NUMBER)
    places = np.arange(target.size).reshape(target.shape)[index]
    nodes = np.broadcast_to(tape.nodes(values), np.shape(places))
    sums = _bincount(tape, np.ravel(places), tape.wrap(nodes.ravel()), target.size)
    target[...] = target + sign * sums.reshape(target.shape)


def _bincount(tape: Tape, x: Any, weights: Any, minlength: int = 0) -> Any:
    x = tape.known(x, errors.INDEX)
    starts = np.concatenate([[0], np.bincount(x, minlength=minlength).cumsum()]).astype(np.intp)
    nodes = tape.nodes(weights)[np.argsort(x, kind="stable")]
    return tape.wrap(tape.graph.weighted_sums(starts, nodes, np.ones(nodes.size)))


def _log_sum_exp(tape: Tape, a: Any, axis: Any = 0, keepdims: bool = False) -> Any:
    shift = np.floor(a.max(axis, keepdims=True))  # any would do, and this one has no slope
    total = np.log(np.exp(a - shift).sum(axis, keepdims=True)) + shift
    return total if keepdims else total.squeeze(axis)


def _linspace(tape: Tape, start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    start, stop = tape.lift(start), tape.lift(stop)
    return start + np.multiply.outer(np.linspace(0, 1, num, endpoint), stop - start)


def _where(tape: Tape, condition: Any, *choices: Any) -> Any:
    if not choices:
        return np.where(tape.known(condition, errors.INDEX))
    return where(tape, condition, *choices)


def _clip(tape: Tape, a: Any, a_min: Any = None, a_max: Any = None, **limits: Any) -> Any:
    low, high = limits.get("min", a_min), limits.get("max", a_max)
    a = tape.lift(a).copy() if low is None else tape.apply("maximum", a, low)
    return a if high is None else tape.apply("minimum", a, high)


def _select(tape: Tape, condlist: Any, choicelist: Any, default: Any = 0.0) -> Any:
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = where(tape, condition, choice, default)
    return default


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **ARRANGEMENTS,
    **REDUCTIONS,
    **PRODUCTS,
    "where": _where,
    "clip": _clip,
    "select": _select,
    "linspace": _linspace,
    "isclose": lambda t, a, b, rtol=1e-5, atol=1e-8: abs(a - b) <= atol + rtol * abs(b),
    "bincount": _bincount,
    "sinc": ELEMENTWISE["sinc"],
    **dict.fromkeys(
        ("round", "around"), lambda t, a, decimals=0: np.rint(a * 10.0**decimals) / 10.0**decimals
    ),
}


def _call_function(tape: Tape, function: Any, arguments: Any, keywords: Any) -> Any:
    keywords = dict(keywords)
    out = keywords.pop("out", None)
    # np.emath has functions of the same names, and so may another library.
    ours = function.__module__ in ("numpy", "numpy.linalg")
    if ours and function.__name__ in _FUNCTIONS:
        result = _FUNCTIONS[function.__name__](tape, *arguments, **keywords)
    elif function.__name__ in ("copyto", "put", "putmask", "place", "fill_diagonal"):
        entries = np.asarray(arguments[0])  # they write into their first argument
        function._implementation(entries, *_as_objects(arguments[1:]), **keywords)
        return _write(arguments[0], entries)
    elif not hasattr(function, "_implementation"):
        raise TraceError(f"{function.__name__} is not among the functions that eqtr traces.")
    else:  # NumPy's own code may manage, one entry at a time
        keywords = {name: _as_objects(value) for name, value in keywords.items()}
        result = function._implementation(*_as_objects(arguments), **keywords)
        if isinstance(result, np.ndarray) and result.dtype == object:
            result = tape.lift(result)
    return result if out is None else _write(out, result)


def _as_objects(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_as_objects, value))
    return np.asarray(value) if isinstance(value, Array) else value
