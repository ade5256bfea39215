"""Where a trial point may lie, whatever the trust region and the merit function say."""

import math

import numpy as np

from eqtr._kernels.basics.vectors import max_norm, norm
from eqtr._model.model import Model, Point
from eqtr._types import Vector

SLACK = 1 + 1e-9  # for the rounding of a step to the boundary
CEILING = 1e4  # times the first violation, or one


class Leash:
    """`length` is `initial_radius`. It is in the user's units, and bounds the whole first step.

    A trust region holds the parts of a step, but not their sum, a correction or a search.
    """

    def __init__(self, model: Model, start: Point, length: float | None) -> None:
        self._model, self._origin, self._length = model, start.x, length or math.inf
        # Far from the constraints, a merit function may be unbounded below.
        self.ceiling = CEILING * max(1.0, norm(start.constraints))

    def release(self) -> None:
        """The first step is taken."""
        self._length = math.inf

    def radius(self, default: float) -> float:
        """In the method's units."""
        if self._length == math.inf:
            return default
        return self._length / max_norm(self._model.user_step(np.ones(self._model.n)))

    def allows(self, x: Vector) -> bool:
        if self._length == math.inf:
            return True
        return max_norm(self._model.user_step(x - self._origin)) <= SLACK * self._length
