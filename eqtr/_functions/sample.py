"""The user's functions at one point, in the user's units and order."""

from typing import TYPE_CHECKING

import numpy as np

from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Vector

if TYPE_CHECKING:
    from eqtr._derivatives.first_differences import ErrorBound


class Sample:
    """`gradient` and `jacobian` exist once `differentiated` is true."""

    gradient: Vector
    jacobian: SparseMatrix
    # None with forward differences, whose error is unknown.
    error_bounds: "list[tuple[ErrorBound, slice | None]] | None"

    def __init__(self, x: Vector, objective: float, constraints: Vector) -> None:
        self.x, self.objective, self.constraints = x, objective, constraints
        self.differentiated = False

    def error_bound(self, multipliers: Vector) -> tuple[Vector, Vector] | tuple[None, None]:
        """With differences: the error of the Lagrangian's gradient, and their steps."""
        if not self.error_bounds:
            return None, None
        errors = [
            error_bound.weighted(np.ones(1) if rows is None else multipliers[rows])
            for error_bound, rows in self.error_bounds
        ]
        gains = np.max([error_bound.gains for error_bound, _ in self.error_bounds], axis=0)
        return np.sum(errors, axis=0), 1 / gains
