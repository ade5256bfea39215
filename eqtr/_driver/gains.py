# Compiled: see docs/architecture.md.
"""Whether an attempt is getting anywhere."""

import math

from eqtr._kernels.check.optimality import Errors

# A gain takes one of these to a new low, by this factor.
ERROR_GAIN = 0.5
VIOLATION_GAIN = 0.9
VALUE_GAIN = 1e-4  # of the value
NEARLY_FEASIBLE = 1e-2  # beyond this rough violation, a lower value is no gain
FINAL_GAIN = 0.8  # of the error, once that is acceptable
NEAR = 1e-3  # an error below which noise may be what is left
LEFT_BEHIND = 100  # times `acceptable_tol`


class Gains:
    nearest: float
    _least_error: float
    _least_violation: float
    _least_value: float
    _least_final_error: float

    def __init__(self, acceptable_tolerance: float) -> None:
        self.idle = 0  # iterations since the last gain
        self.waited = 0  # acceptable iterates since the last one that was better
        self.hovering = 0  # iterates near a solution since the last one that was much nearer
        self.nearest = math.inf  # about the least error so far
        self._acceptable_tolerance = acceptable_tolerance
        self._least_error = self._least_violation = self._least_value = math.inf
        self._least_final_error = math.inf

    def note(self, errors: Errors, violation: float, value: float) -> None:
        """`violation` is in the method's units."""
        self.idle += 1
        if errors.worst < ERROR_GAIN * self.nearest:
            self.nearest, self.hovering = errors.worst, 0
        else:
            self.hovering += errors.worst < NEAR
        if errors.rough < ERROR_GAIN * self._least_error:
            self._least_error, self.idle = errors.rough, 0
        if 1e-9 < violation < VIOLATION_GAIN * self._least_violation:
            self._least_violation, self.idle = violation, 0
        lower = value + VALUE_GAIN * abs(value) < self._least_value
        if lower and errors.rough_violation < NEARLY_FEASIBLE:
            self._least_value, self.idle = value, 0
        if errors.worst > LEFT_BEHIND * self._acceptable_tolerance:
            self.forget_near_solutions()

    def note_acceptable(self, errors: Errors) -> None:
        gained = errors.worst < FINAL_GAIN * self._least_final_error
        self._least_final_error = min(self._least_final_error, errors.worst)
        self.waited = 0 if gained else self.waited + 1

    def forget_near_solutions(self) -> None:
        self._least_final_error, self.waited = math.inf, 0

    def begin_again(self) -> None:
        self.forget_near_solutions()
        self.hovering = self.idle = 0
