"""Whether a run is getting anywhere."""

import math

from eqtr._methods.measure import Errors
from eqtr._model.model import Model, Point

# A gain takes one of these to a new low, by this factor.
ERROR_GAIN = 0.5
VIOLATION_GAIN = 0.9
VALUE_GAIN = 1e-4  # of the value
NEARLY_FEASIBLE = 1e-2  # beyond this scaled violation, a lower value is no gain
NEAR = 1e-3  # an error below which noise may be what is left


class ProgressMonitor:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.idle = 0  # iterations since the last gain
        self.hovering = 0  # iterates near a solution since the last one that was much nearer
        self.nearest = math.inf  # about the least error so far
        self._least_error = self._least_violation = self._least_value = self._least_hidden = (
            math.inf
        )

    def note(self, point: Point, errors: Errors) -> None:
        violation, value = self._model.violation_norm(point), point.objective
        self.idle += 1
        if errors.worst < ERROR_GAIN * self.nearest:
            self.nearest, self.hovering, self.idle = errors.worst, 0, 0
        else:
            self.hovering += errors.worst < NEAR
        if errors.scaled < ERROR_GAIN * self._least_error:
            self._least_error, self.idle = errors.scaled, 0
        if errors.violation > 0 and violation < VIOLATION_GAIN * self._least_violation:
            self._least_violation, self.idle = violation, 0
        lower = value + VALUE_GAIN * abs(value) < self._least_value
        if lower and errors.scaled_violation < NEARLY_FEASIBLE:
            self._least_value, self.idle = value, 0

    def note_hidden(self, error: float) -> None:
        if 0 < error < ERROR_GAIN * self._least_hidden:
            self._least_hidden, self.idle = error, 0
