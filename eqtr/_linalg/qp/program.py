"""A quadratic program and its solution."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import dot, max_norm
from eqtr._types import Vector

RIGID = 1e40  # on the KKT diagonal, it holds a variable or drops a row and keeps the pattern
DUAL_SHIFT = 1e-13


@dataclass(frozen=True)
class Program:
    """Minimise g'd + d'(H + shift I)d / 2 with lower <= (d, Jd) <= upper, in a trust region.

    With `dual_regularisation` e > 0 the rows may leave their limits, at a cost of excess^2 / 2e.
    """

    hessian: Hessian
    gradient: Vector
    jacobian: SparseMatrix
    lower: Vector
    upper: Vector
    radius: float
    start: Vector  # a point that satisfies all that must hold
    noise: Vector  # the rounding error of each limit
    multipliers: Vector  # where they are not unique, the nearest to these are found
    dual_regularisation: float = 0.0
    shift: float = 0.0

    def values(self, step: Vector) -> Vector:
        return np.concatenate([step, self.jacobian.dot(step)])

    def excess(self, step: Vector) -> Vector:
        rows, n = self.jacobian.dot(step), step.size
        return rows - np.minimum(np.maximum(rows, self.lower[n:]), self.upper[n:])

    def slope(self, step: Vector) -> Vector:
        return self.gradient + self.hessian.dot(step) + self.shift * step

    def objective(self, step: Vector) -> float:
        value = 0.5 * dot(step, self.gradient + self.slope(step))
        if self.dual_regularisation:
            excess = self.excess(step)
            value += 0.5 * dot(excess, excess) / self.dual_regularisation
        return value

    @cached_property
    def sizes(self) -> Vector:
        """How far each of `values` moves with a unit step."""
        rows = self.jacobian.row_maxima()
        return np.concatenate([np.ones(self.gradient.size), np.where(rows > 0, rows, 1.0)])

    @cached_property
    def curvature(self) -> float:
        """The size of the Hessian, or of one that would stop the step within the region."""
        lower, diagonal = self.hessian.lower, self.hessian.diagonal
        size = max(
            self.shift,
            max_norm(self.gradient) / self.radius,
            0.0 if lower is None else max_norm(lower.values),
            0.0 if diagonal is None else max_norm(diagonal),
        )
        return size or 1.0

    @cached_property
    def dual_shift(self) -> Vector:
        """Just enough to keep dependent rows from making the KKT matrix singular."""
        return DUAL_SHIFT / self.curvature * self.sizes[self.gradient.size :] ** 2


class Solution(NamedTuple):
    step: Vector
    multipliers: Vector  # of the rows: positive on an upper limit
    sides: Vector  # for each of `values`: -1 on its lower limit, 1 on its upper, else 0
    shift: float = 0.0  # added to the Hessian, by a round region or to make the program convex
    is_newton: bool = False  # nothing holds it back, and its factors rule out a saddle point
