"""The bounds on the variables, and the limits on the constraints."""

import numpy as np

from eqtr._types import Mask, Vector


class Limits:
    def __init__(
        self,
        bounds: tuple[Vector, Vector],
        constraint_limits: tuple[Vector, Vector],
        keep_feasible: Mask | None = None,
    ) -> None:
        self.lower, self.upper = bounds
        self.constraint_lower, self.constraint_upper = constraint_limits
        self.free: Mask = self.lower < self.upper
        self.free_count = int(np.count_nonzero(self.free))
        self.equality: Mask = self.constraint_lower == self.constraint_upper
        self.kept: Mask | None = None  # inequalities outside which the objective is not called
        if keep_feasible is not None and keep_feasible.any():
            self.kept = keep_feasible & ~self.equality

    @property
    def only_equalities(self) -> bool:
        bounded = (np.isfinite(self.lower) | np.isfinite(self.upper)) & self.free
        return bool(self.equality.all() and not bounded.any())

    def violations(self, constraints: Vector) -> Vector:
        """How far each constraint is outside its nearer limit; negative inside."""
        return np.maximum(self.constraint_lower - constraints, constraints - self.constraint_upper)

    def broken_promises(self, constraints: Vector) -> list[int]:
        """The constraints that were to be kept feasible and are not."""
        if self.kept is None:
            return []
        return list((self.kept & (self.violations(constraints) > 0)).nonzero()[0])
