"""The bounds on the variables, and the limits on the constraints."""

from eqtr._kernels.basics.bounds import classify, places_of, violations
from eqtr._types import Mask, Vector


class Limits:
    free_count: int

    def __init__(
        self,
        bounds: tuple[Vector, Vector],
        constraint_limits: tuple[Vector, Vector],
        keep_feasible: Mask | None = None,
    ) -> None:
        self.lower, self.upper = bounds
        self.constraint_lower, self.constraint_upper = constraint_limits
        _, self.free, self.free_count, bounded = classify(*bounds)
        self.equality, apart, inequalities, _ = classify(*constraint_limits)
        self.inequalities = places_of(apart)
        self.only_equalities: bool = bounded + inequalities == 0
        self.kept: Mask | None = None  # inequalities outside which the objective is not called
        if keep_feasible is not None and keep_feasible.any():
            self.kept = keep_feasible & ~self.equality

    def violations(self, constraints: Vector) -> Vector:
        """How far each constraint is outside its nearer limit; negative inside."""
        return violations(constraints, self.constraint_lower, self.constraint_upper)

    def broken_promises(self, constraints: Vector) -> list[int]:
        """The constraints that were to be kept feasible and are not."""
        if self.kept is None:
            return []
        return list((self.kept & (self.violations(constraints) > 0)).nonzero()[0])
