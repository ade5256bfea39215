"""The test that a Newton step must pass (Waechter and Biegler 2006, section 2.3)."""

from eqtr._methods.interior_point.barrier_problem import BarrierPoint
from eqtr._methods.interior_point.constants import (
    ARMIJO,
    SHORTEST_SHARE,
    SLOPE_POWER,
    VIOLATION_MARGIN,
    VIOLATION_POWER,
    VIOLATION_RANGE,
)
from eqtr._methods.interior_point.newton import Direction
from eqtr._types import EPSILON, NOISE


class Filter:
    """Pairs (violation, barrier function) that no later point may be worse than in both.

    The barrier function is kept in its two parts, so that the pairs outlive an adaptive mu.
    """

    def __init__(self, first_violation: float, cautious: bool) -> None:
        self.largest_violation = (2.0 if cautious else VIOLATION_RANGE) * max(1.0, first_violation)
        self._small_violation = max(1.0, first_violation) / VIOLATION_RANGE
        self._entries: list[tuple[float, float, float]] = []

    def clear(self) -> None:
        self._entries.clear()

    def add(self, position: BarrierPoint) -> None:
        """(22)."""
        objective = position.point.objective - ARMIJO * position.violation
        violation = (1 - VIOLATION_MARGIN) * position.violation
        self._entries.append((violation, objective, position.log_barrier))

    def admits(self, trial: BarrierPoint, mu: float) -> bool:
        violation, value = trial.violation, trial.value(mu)
        value -= NOISE * abs(value)
        for earlier_violation, objective, log_barrier in self._entries:
            if violation > earlier_violation and value > objective + mu * log_barrier:
                return False
        return violation <= self.largest_violation

    def accepts(self, direction: Direction, trial: BarrierPoint, length: float) -> bool:
        """(18) or (20), on the direction's origin; and the pairs."""
        origin, before = direction.origin, direction.origin.value(direction.mu)
        change = trial.value(direction.mu) - before - NOISE * abs(before)
        if self.seeks_value(direction, length):
            improves = change <= ARMIJO * length * direction.slope
        else:
            lower = trial.violation < (1 - VIOLATION_MARGIN) * origin.violation
            soars = VIOLATION_MARGIN * change > max(1.0, abs(before))
            improves = (lower and not soars) or change <= -ARMIJO * origin.violation
        return improves and self.admits(trial, direction.mu)

    def seeks_value(self, direction: Direction, length: float) -> bool:
        """Whether the violation is so small that the step must lower the barrier function."""
        return direction.origin.violation <= self._small_violation and _switches(direction, length)

    def record(self, direction: Direction, trial: BarrierPoint, length: float) -> None:
        """Bar the way back, unless the step simply reduced the barrier function."""
        change = trial.value(direction.mu) - direction.origin.value(direction.mu)
        if not (_switches(direction, length) and change <= ARMIJO * length * direction.slope):
            self.add(direction.origin)

    def shortest_step(self, direction: Direction) -> float:
        """(23): below this length, the linear models say that no step can pass."""
        length = VIOLATION_MARGIN
        if direction.slope < 0:
            length = min(length, ARMIJO * direction.origin.violation / -direction.slope)
        return max(SHORTEST_SHARE * length, EPSILON / min(1.0, direction.relative_size))


def _switches(direction: Direction, length: float) -> bool:
    """(19)."""
    fall, violation = min(-direction.slope, 1e100), min(direction.origin.violation, 1e200)
    return fall > 0 and length * fall**SLOPE_POWER > violation**VIOLATION_POWER
