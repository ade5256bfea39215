"""NumPy's functions that only move entries. NumPy itself does them, on the numbers of nodes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from eqtr._expressions.symbols import Tape, is_boolean

_OF_ONE = """reshape ravel transpose squeeze expand_dims swapaxes moveaxis roll flip flipud fliplr
    rot90 tile repeat take take_along_axis delete diagonal broadcast_to copy real split
    array_split hsplit vsplit dsplit"""
_OF_A_LIST = "concatenate stack hstack vstack dstack column_stack"
_OF_SEVERAL = "atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid"
_WITH_ZEROS = "diag diagflat tril triu"


def _wrapped(tape: Tape, result: Any, boolean: bool = False) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(tape.wrap(part, boolean) for part in result)
    return tape.wrap(result, boolean)


def _of_one(name: str, tape: Tape, a: Any, *rest: Any, **keywords: Any) -> Any:
    return _wrapped(tape, getattr(np, name)(tape.nodes(a), *rest, **keywords), is_boolean(a))


def _of_a_list(
    name: str, tape: Tape, parts: Any, *rest: Any, dtype: Any = None, **more: Any
) -> Any:
    joined = getattr(np, name)([tape.nodes(part) for part in parts], *rest, **more)
    return tape.wrap(joined, all(map(is_boolean, parts)))


def _of_several(name: str, tape: Tape, *parts: Any, **keywords: Any) -> Any:
    result = getattr(np, name)(*map(tape.nodes, parts), **keywords)
    return _wrapped(tape, result, all(map(is_boolean, parts)))


def _with_zeros(name: str, tape: Tape, a: Any, k: int = 0) -> Any:
    nodes = getattr(np, name)(tape.nodes(a) + 1, k) - 1
    return tape.wrap(np.where(nodes < 0, tape.nodes(0.0), nodes), is_boolean(a))


def _pad(tape: Tape, array: Any, pad_width: Any, mode: Any = "constant", **keywords: Any) -> Any:
    if mode == "constant":
        keywords["constant_values"] = tape.nodes(keywords.get("constant_values", 0.0))
    elif mode not in ("edge", "wrap", "reflect", "symmetric") or keywords:
        return tape.lift(np.pad(np.asarray(array), pad_width, mode, **keywords))
    return tape.wrap(np.pad(tape.nodes(array), pad_width, mode, **keywords), is_boolean(array))


def _full_like(
    tape: Tape, a: Any, fill_value: Any, dtype: Any = None, order: str = "K", *, shape: Any = None
) -> Any:
    shape, kind = a.shape if shape is None else shape, np.dtype(dtype or a.dtype)
    if kind.kind in "iu":
        return np.full(shape, fill_value, kind)
    return tape.wrap(np.full(shape, tape.nodes(fill_value), np.intc), kind.kind == "b")


def _filled_like(value: float, tape: Tape, a: Any, *rest: Any, **keywords: Any) -> Any:
    return _full_like(tape, a, value, *rest, **keywords)


def _filled(value: float, tape: Tape, shape: Any, dtype: Any = float, **keywords: Any) -> Any:
    """For np.zeros(shape, like=x)."""
    return _full_like(tape, None, value, dtype or float, shape=shape)


ARRANGEMENTS: dict[str, Callable[..., Any]] = {
    **{name: partial(_of_one, name) for name in _OF_ONE.split()},
    **{name: partial(_of_a_list, name) for name in _OF_A_LIST.split()},
    **{name: partial(_of_several, name) for name in _OF_SEVERAL.split()},
    **{name: partial(_with_zeros, name) for name in _WITH_ZEROS.split()},
    "append": lambda t, arr, values, axis=None: t.wrap(
        np.append(t.nodes(arr), t.nodes(values), axis)
    ),
    "insert": lambda t, arr, obj, values, axis=None: t.wrap(
        np.insert(t.nodes(arr), obj, t.nodes(values), axis)
    ),
    "array": lambda t, values, dtype=None: t.lift(values).copy(),  # with like=x
    "asarray": lambda t, values, dtype=None: t.lift(values),
    "pad": _pad,
    "full_like": _full_like,
    **dict.fromkeys(("zeros_like", "empty_like"), partial(_filled_like, 0.0)),
    "ones_like": partial(_filled_like, 1.0),
    **dict.fromkeys(("zeros", "empty"), partial(_filled, 0.0)),
    "ones": partial(_filled, 1.0),
    "shape": lambda t, a: a.shape,
    "ndim": lambda t, a: a.ndim,
    "size": lambda t, a, axis=None: np.size(a.nodes, axis),
    "iscomplexobj": lambda t, x: False,
}
