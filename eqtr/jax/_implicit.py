"""The solve as a JAX function, whose derivative comes from its optimality conditions."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from eqtr.jax._host import Host
from eqtr.jax._tracing import Array, Data


def differentiable(host: Host) -> Callable[[Array, Data], tuple[Array, Array]]:
    """From a setting and the data to x, and whether the solve succeeded."""
    program = host.program
    n, size = program.n, 2 * program.n + program.m

    def call_back(function: Any, length: int, *arguments: Array) -> Array:
        answer = jax.ShapeDtypeStruct((length,), float)
        return jax.pure_callback(function, answer, *arguments, vmap_method="expand_dims")

    def conditions(unknowns: Array, data: Data) -> Array:
        """The Lagrangian's gradient, x and the constraints, from x and the limits' multipliers."""
        x, z, y = jnp.split(unknowns, [n, 2 * n])
        slopes = program.slopes(x, y, host.sign, data) + z
        return jnp.concatenate([slopes, x, program.functions(x, data)[1]])

    def state_of(setting: Array, data: Data) -> Array:
        return call_back(host.solve_batch, host.state_size, setting, *data)

    def rule(primals: tuple[Array, Data], tangents: tuple[Array, Data]) -> tuple[Array, Array]:
        (setting, data), (setting_change, data_change) = primals, tangents
        state = solved(setting, data)
        unknowns = state[:size]
        values, change = jax.jvp(lambda data: conditions(unknowns, data), (data,), (data_change,))
        (lower, upper), values = setting[n:].reshape(2, -1), values[n:]
        at_upper = jnp.where(lower == upper, unknowns[n:] > 0, upper - values < values - lower)
        lower_change, upper_change = setting_change[n:].reshape(2, -1)
        sides = jnp.pad(jnp.where(at_upper, upper_change, lower_change), (n, 0)) - change
        point = jax.lax.stop_gradient((state, setting, *data))
        # The product has the inactive limits too. It only serves higher derivatives, where the
        # solves on both sides of it drop them.
        step = jax.lax.custom_linear_solve(
            lambda step: jax.jvp(lambda at: conditions(at, data), (unknowns,), (step,))[1],
            sides,
            lambda _, sides: call_back(host.derive_batch, size, sides, *point),
            symmetric=True,
        )
        return state, jnp.pad(step, (0, host.state_size - size))

    solved = jax.custom_jvp(state_of)
    solved.defjvp(rule)

    def solve(setting: Array, data: Data) -> tuple[Array, Array]:
        state = solved(setting, data)
        return state[:n], state[-1] == 1

    return jax.jit(solve)
