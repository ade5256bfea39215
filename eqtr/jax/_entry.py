"""`problem` and `solve`."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np

from eqtr._arguments import broadcast
from eqtr._options import parse_options
from eqtr._problem import Problem
from eqtr.jax._host import Host
from eqtr.jax._implicit import differentiable
from eqtr.jax._program import Program
from eqtr.jax._tracing import Array, frozen, is_traced, require_double_precision, trace

KEPT = 16  # programs
_LIMITS = {
    "lower": -np.inf,
    "constraint_lower": -np.inf,
    "upper": np.inf,
    "constraint_upper": np.inf,
}
_STRUCTURES = ("jacobian_structure", "hessian_structure")
_FIXED = ("maximize", "multipliers0", "variable_sizes", "constraint_sizes", "objective_size")


def problem(
    *,
    x0: Any,
    objective: Callable[..., Any],
    constraints: Callable[..., Any] | None = None,
    **keywords: Any,
) -> Problem:
    """An `eqtr.Problem` with exact sparse derivatives of these JAX functions of x.

    It takes all of `Problem`'s keywords. A structure that is given spares finding it.
    """
    require_double_precision()
    checked = Problem(x0=x0, objective=objective, constraints=constraints, **keywords)
    traced, data = trace(objective, constraints, checked.x0.size, ())
    if data:
        raise ValueError("Inside jit, vmap or grad, use eqtr.jax.solve.")
    _row_limits(checked, traced.m)
    program = Program(traced, checked.jacobian_structure, checked.hessian_structure)
    return program.problem(data, x0=x0, **keywords)


def solve(
    parameters: Any,
    *,
    x0: Any,
    objective: Callable[..., Any],
    constraints: Callable[..., Any] | None = None,
    **keywords: Any,
) -> Array:
    """The solution x, as a function that works under `jit`, `vmap`, `grad` and `jacfwd`.

    Args:
        parameters: Any pytree.
        x0: The start.
        objective, constraints: JAX functions of (x, parameters).
        **keywords: Those of `eqtr.Problem` but its derivatives, and those of `eqtr.solve`. The
            limits may be traced, and x is then differentiable in them too.

    Raises:
        RuntimeError: The solve had no success; `result` holds what it found. Under `jit` and
            `vmap`, x is NaN instead.
    """
    require_double_precision()
    limits = {name: keywords.pop(name, None) for name in _LIMITS}
    structures = tuple(keywords.pop(name, None) for name in _STRUCTURES)
    fixed = {name: keywords.pop(name) for name in _FIXED if name in keywords}
    for name, value in (
        *zip(_STRUCTURES, structures, strict=True),
        *fixed.items(),
        *keywords.items(),
    ):
        if is_traced(value):
            raise ValueError(f"{name} cannot be traced: only parameters, x0 and the limits can.")
    parse_options({k: v for k, v in keywords.items() if k not in ("start", "callback")})
    moving = {name: _as_array(name, v) for name, v in {"x0": x0, **limits}.items() if is_traced(v)}
    stand_ins = {name: np.full(v.shape, _LIMITS.get(name, 0.0)) for name, v in moving.items()}
    given = {"x0": x0, **limits, **stand_ins}
    checked = Problem(objective=objective, constraints=constraints, **given, **fixed)
    traced, data = trace(objective, constraints, checked.x0.size, (parameters,))
    rows = _row_limits(checked, traced.m)
    known = (checked.x0, checked.lower, rows[0], checked.upper, rows[1])
    parts = [
        jnp.broadcast_to(moving[name], part.shape) if name in moving else part
        for name, part in zip(("x0", *_LIMITS), known, strict=True)
    ]
    setting = jnp.concatenate(parts) if moving else np.concatenate(parts)

    program = _kept(_Recipe((traced.key, frozen(structures)), lambda: Program(traced, *structures)))
    host, function = _kept(
        _Recipe(
            (program, frozen((fixed, keywords))),
            lambda: (host := Host(program, fixed, keywords), differentiable(host)),
        )
    )
    if not is_traced((setting, data)):
        return jnp.asarray(host.solve(setting, data)[: traced.n])
    x, success = function(setting, data)
    if not is_traced(success) and not success:
        raise host.failure
    return x


@dataclass(frozen=True)
class _Recipe:
    key: Hashable
    make: Callable[[], Any] = field(compare=False)


@lru_cache(maxsize=2 * KEPT)
def _kept(recipe: _Recipe) -> Any:
    return recipe.make()


def _as_array(name: str, value: Any) -> Array:
    if isinstance(value, list | tuple):
        value = [_LIMITS.get(name) if entry is None else entry for entry in value]
    return jnp.asarray(value, float)


def _row_limits(checked: Problem, m: int) -> list[Any]:
    """With the length that the constraints turn out to have."""
    names = ("constraint_lower", "constraint_upper")
    if checked.constraint_lower.ndim and checked.constraint_lower.size != m:
        raise ValueError(
            f"constraints returns {m} values, but its limits have {checked.constraint_lower.size}."
        )
    return [broadcast(name, getattr(checked, name).reshape(-1), m) for name in names]
