"""The user's functions at one point, in the user's units and order."""

from typing import TYPE_CHECKING

import numpy as np

from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Vector

if TYPE_CHECKING:
    from eqtr._derivatives.first_differences import Doubt


class Sample:
    """`gradient` and `jacobian` exist once `differentiated` is true."""

    gradient: Vector
    jacobian: SparseMatrix
    doubts: "list[tuple[Doubt, slice | None]] | None"  # None: forward differences, of unknown error

    def __init__(self, x: Vector, objective: float, constraints: Vector) -> None:
        self.x, self.objective, self.constraints = x, objective, constraints
        self.differentiated = False

    def doubt(self, multipliers: Vector) -> tuple[Vector, Vector] | tuple[None, None]:
        """With differences: the error of the Lagrangian's gradient, and their steps."""
        if not self.doubts:
            return None, None
        errors = [
            doubt.weighted(np.ones(1) if rows is None else multipliers[rows])
            for doubt, rows in self.doubts
        ]
        gains = np.max([doubt.gains for doubt, _ in self.doubts], axis=0)
        return np.sum(errors, axis=0), 1 / gains
