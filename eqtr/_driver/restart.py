"""What a solve takes over from an earlier one."""

import math
from typing import Any, NamedTuple

from eqtr._result import State
from eqtr._types import Vector


class Restart(NamedTuple):
    """In the user's units. Without multipliers the start is cold."""

    x: Vector
    multipliers: Vector | None = None
    bound_multipliers: Vector | None = None
    analyses: tuple[Any, ...] = ()
    sizes: Any = None
    warm_start: Any = None


def restart_from(state: State) -> Restart:
    """The multipliers of a point that could not be measured mean nothing."""
    measured = math.isfinite(state.optimality)
    return Restart(
        state.x,
        state.multipliers if measured else None,
        state.bound_multipliers if measured else None,
        getattr(state, "_analyses", ()),
        getattr(state, "_sizes", None),
        getattr(state, "_warm_start", None),
    )
