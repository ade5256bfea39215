# Compiled: see docs/architecture.md.
"""The check, as a method may consult it."""

from eqtr._check.conditions import Check
from eqtr._kernels.basics.vectors import product
from eqtr._kernels.check.optimality import Errors
from eqtr._model.model import Model, Point
from eqtr._types import Vector


class Gauge:
    """Measures a model's points. Passing is no verdict: that is the driver's to give."""

    tolerance: float

    def __init__(self, model: Model, check: Check) -> None:
        self._model, self._check, self.tolerance = model, check, check.tolerance
        self.row_sizes = product(check.first_sizes.rows, model.row_scale)  # in the model's units

    def errors(self, point: Point, multipliers: Vector) -> Errors:
        return self._check.measure(point.sample, self._model.user_multipliers(multipliers))

    def optimal(self, errors: Errors) -> bool:
        return self._check.optimal(errors)

    def acceptable(self, errors: Errors) -> bool:
        return self._check.acceptable(errors)

    def feasible(self, errors: Errors) -> bool:
        return self._check.feasible(errors)
