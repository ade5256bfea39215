"""The user's functions as one jaxpr, with a key that is equal where the computation is.

A function's identity would be no such key: a lambda is new in each call, and an old function may
read a variable that has changed.
"""

from collections.abc import Callable, Hashable
from hashlib import blake2b
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

Array = Any  # of JAX or NumPy, or a tracer
Data = tuple[Array, ...]  # the parameters' arrays, then the tracers that the functions close over


class Traced(NamedTuple):
    functions: Callable[[Array, Data], tuple[Array, Array]]  # the objective and the constraints
    n: int
    m: int
    key: Hashable


def require_double_precision() -> None:
    if not jax.config.jax_enable_x64:
        raise ValueError(
            "JAX computes in float32, which is too coarse for eqtr's tolerances. Call "
            'jax.config.update("jax_enable_x64", True) first, or set JAX_ENABLE_X64=1.'
        )


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def trace(
    objective: Callable[..., Any], constraints: Callable[..., Any] | None, n: int, arguments: tuple
) -> tuple[Traced, Data]:
    """The functions are called with x and then the `arguments`, which are pytrees."""
    leaves, structure = jax.tree.flatten(arguments)
    places = [k for k, leaf in enumerate(leaves) if _is_numeric(leaf)]

    def both(x: Array, *arrays: Array) -> tuple[Array, Array]:
        filled = dict(zip(places, arrays, strict=True))
        given = structure.unflatten([filled.get(k, leaf) for k, leaf in enumerate(leaves)])
        value = _flat("objective", objective(x, *given))
        if value.size != 1:
            raise ValueError(f"objective must return one number, but returned {value.size}.")
        rows = jnp.zeros(0) if constraints is None else _flat("constraints", constraints(x, *given))
        return value[0], rows

    arrays = [leaves[k] for k in places]
    closed = jax.make_jaxpr(both)(jax.ShapeDtypeStruct((n,), float), *arrays)
    jaxpr, count = closed.jaxpr, len(arrays)
    # Plain constants stay in the program, where their zeros and indices make it sparse.
    constants = [None if is_traced(each) else _snapshot(each) for each in closed.consts]

    def functions(x: Array, data: Data) -> tuple[Array, Array]:
        captured = iter(data[count:])
        values = [next(captured) if each is None else each for each in constants]
        return tuple(jax.core.eval_jaxpr(jaxpr, values, x, *data[:count]))

    traced = Traced(functions, n, closed.out_avals[1].size, frozen((jaxpr, constants)))
    return traced, (*arrays, *filter(is_traced, closed.consts))


def _is_numeric(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, jax.Array | int | float | complex)


def _snapshot(constant: Array) -> Array:
    """The user may write into a NumPy array later."""
    return constant if isinstance(constant, jax.Array) else np.array(constant)


def _flat(name: str, output: Any) -> Array:
    """An array of any shape will do, and so will a list of them."""
    if output is None:
        raise ValueError(f"{name} must return real numbers, but returned None.")
    parts = [jnp.ravel(jnp.asarray(leaf)) for leaf in jax.tree.leaves(output)]
    for part in parts:
        if jnp.issubdtype(part.dtype, jnp.inexact) and part.dtype != jnp.float64:
            raise ValueError(f"{name} must return float64, but returned {part.dtype}.")
    return jnp.concatenate(parts, dtype=float) if parts else jnp.zeros(0)


def frozen(value: Any) -> Hashable:
    """A key for the contents of a jaxpr, an array, or a collection of such."""
    if isinstance(value, ClosedJaxpr):
        return frozen((value.jaxpr, value.consts))
    if isinstance(value, Jaxpr):
        return _frozen_jaxpr(value)
    if isinstance(value, dict):
        return frozen(sorted(value.items()))
    if isinstance(value, tuple | list):
        return tuple(map(frozen, value))
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        return array.shape, array.dtype, blake2b(array.tobytes()).digest()
    if hasattr(value, "call_wrapped"):  # a custom derivative rule, wrapped anew in each trace
        return value.debug_info.func_src_info
    return value if isinstance(value, Hashable) else object()


def _frozen_jaxpr(jaxpr: Jaxpr) -> Hashable:
    numbers: dict[Any, int] = {}

    def named(atoms: Any) -> tuple[Hashable, ...]:
        return tuple(
            (frozen(atom.val), atom.aval)
            if isinstance(atom, Literal)
            else (numbers.setdefault(atom, len(numbers)), atom.aval)
            for atom in atoms
        )

    inputs = named(jaxpr.constvars), named(jaxpr.invars)
    steps = tuple(
        (each.primitive, named(each.invars), named(each.outvars), frozen(each.params))
        for each in jaxpr.eqns
    )
    return inputs, steps, named(jaxpr.outvars)
