"""The test that a Newton step must pass (Waechter and Biegler 2006, section 2.3)."""

from eqtr._methods.interior_point.barrier_problem import Position
from eqtr._types import EPSILON

VIOLATION_MARGIN = 1e-5
VALUE_MARGIN = 1e-8
ARMIJO = 1e-8


class Filter:
    """Pairs (violation, barrier function) that no later point may be worse than in both."""

    def __init__(self, first_violation: float, allowance: float) -> None:
        self.largest_violation = allowance * max(1.0, first_violation)
        self._small_violation = 1e-4 * max(1.0, first_violation)
        self._pairs: list[tuple[float, float]] = []

    def clear(self) -> None:
        self._pairs.clear()

    def add(self, position: Position, barrier: float) -> None:
        violation = (1 - VIOLATION_MARGIN) * position.violation
        value = position.value(barrier) - VALUE_MARGIN * position.violation
        self._pairs = [pair for pair in self._pairs if pair[0] < violation or pair[1] < value]
        self._pairs.append((violation, value))

    def admits(self, trial: Position, barrier: float) -> bool:
        violation, value = trial.violation, trial.value(barrier)
        value -= 10 * EPSILON * abs(value)
        return violation <= self.largest_violation and all(
            violation <= pair[0] or value <= pair[1] for pair in self._pairs
        )

    def improves(
        self, origin: Position, trial: Position, barrier: float, slope: float, length: float
    ) -> bool:
        """Whether the trial is enough of a gain on the origin, the filter aside."""
        before = origin.value(barrier)
        change = trial.value(barrier) - before - 10 * EPSILON * abs(before)
        if origin.violation <= self._small_violation and self._descends(origin, slope, length):
            return change <= ARMIJO * length * slope
        if change > 1e5 * max(10.0, abs(before)):
            return False
        return (
            trial.violation <= (1 - VIOLATION_MARGIN) * origin.violation
            or change <= -VALUE_MARGIN * origin.violation
        )

    def record(
        self, origin: Position, trial: Position, barrier: float, slope: float, length: float
    ) -> None:
        """Bar the way back, unless the step simply reduced the barrier function."""
        change = trial.value(barrier) - origin.value(barrier)
        if not (self._descends(origin, slope, length) and change <= ARMIJO * length * slope):
            self.add(origin, barrier)

    def shortest_step(self, origin: Position, slope: float) -> float:
        """Below this length, the linear models say that no step can pass."""
        length = VIOLATION_MARGIN
        if slope < 0:
            length = min(length, VALUE_MARGIN * origin.violation / -slope)
        return max(0.05 * length, 1e-13)

    @staticmethod
    def _descends(origin: Position, slope: float, length: float) -> bool:
        return (
            slope < 0 and length * min(-slope, 1e100) ** 2.3 > min(origin.violation, 1e200) ** 1.1
        )
