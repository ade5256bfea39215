"""The test that a Newton step must pass (Waechter and Biegler 2006, section 2.3)."""

from collections import deque

from eqtr._methods.interior_point.barrier_problem import Position
from eqtr._methods.interior_point.newton import Direction
from eqtr._types import EPSILON

VIOLATION_MARGIN = 1e-5
VALUE_MARGIN = 1e-8
ARMIJO = 1e-8
ENTRIES = 200
RESETS = 5


class Filter:
    """Pairs (violation, barrier function) that no later point may be worse than in both.

    The barrier function is kept in its two parts, so that the pairs outlive a change of weight.
    """

    largest_violation: float
    _small_violation: float

    def __init__(self, first_violation: float, allowance: float) -> None:
        self.largest_violation = allowance * max(1.0, first_violation)
        self._small_violation = 1e-4 * max(1.0, first_violation)
        self._entries: deque[tuple[float, float, float]] = deque(maxlen=ENTRIES)
        self._blocked = self._resets = 0

    def clear(self) -> None:
        self._entries.clear()

    def add(self, position: Position) -> None:
        objective = position.point.objective - VALUE_MARGIN * position.violation
        violation = (1 - VIOLATION_MARGIN) * position.violation
        self._entries.append((violation, objective, position.log_barrier))

    def admits(self, trial: Position, barrier: float) -> bool:
        violation, value = trial.violation, trial.value(barrier)
        value -= 10 * EPSILON * abs(value)
        for earlier_violation, objective, log_barrier in self._entries:
            if violation > earlier_violation and value > objective + barrier * log_barrier:
                return False
        return violation <= self.largest_violation

    def improves(self, direction: Direction, trial: Position, length: float) -> bool:
        """Whether the trial is enough of a gain on the direction's origin, the filter aside."""
        origin, slope = direction.origin, direction.slope
        before = origin.value(direction.barrier)
        change = trial.value(direction.barrier) - before - 10 * EPSILON * abs(before)
        if self.seeks_value(direction, length):
            return change <= ARMIJO * length * slope
        if change > 1e5 * max(10.0, abs(before)):
            return False
        return (
            trial.violation < (1 - VIOLATION_MARGIN) * origin.violation
            or change <= -VALUE_MARGIN * origin.violation
        )

    def seeks_value(self, direction: Direction, length: float) -> bool:
        """Whether the violation is so small that the step must lower the barrier function."""
        origin = direction.origin
        small = origin.violation <= self._small_violation
        return small and _descends(origin, direction.slope, length)

    def record(self, direction: Direction, trial: Position, length: float) -> None:
        """Bar the way back, unless the step simply reduced the barrier function."""
        origin, barrier, slope = direction.origin, direction.barrier, direction.slope
        if not (
            _descends(origin, slope, length)
            and trial.value(barrier) - origin.value(barrier) <= ARMIJO * length * slope
        ):
            self.add(origin)

    def note_blocking(self, blocked: bool) -> None:
        """Old pairs that keep refusing good steps are dropped, a few times in a solve."""
        self._blocked = self._blocked + 1 if blocked else 0
        if self._blocked >= 5 and self._resets < RESETS:
            self.clear()
            self._blocked, self._resets = 0, self._resets + 1

    def shortest_step(self, direction: Direction) -> float:
        """Below this length, the linear models say that no step can pass."""
        length = VIOLATION_MARGIN
        if direction.slope < 0:
            length = min(length, VALUE_MARGIN * direction.origin.violation / -direction.slope)
        return max(0.05 * length, 1e-13)


def _descends(origin: Position, slope: float, length: float) -> bool:
    return slope < 0 and length * min(-slope, 1e100) ** 2.3 > min(origin.violation, 1e200) ** 1.1
