"""A minimum that has no multipliers, as at a cusp of the constraints."""

import math

from eqtr._methods.measure import ErrorMeasure, Errors

SHARE = 0.1


class Cusp:
    """Multipliers do exist for the constraints moved by their tiny error.

    Normal steps would only drive the multipliers up, so they pause while `active`: the constraints
    hold far better than the rest, and yet optimality does not improve.
    """

    def __init__(self, measure: ErrorMeasure) -> None:
        self._tiny, self._optimality, self.active = SHARE * measure.tolerance, math.inf, False

    def note(self, errors: Errors | None, violation: float) -> None:
        assert errors is not None
        holds = violation <= self._tiny and errors.violation < SHARE * errors.optimality
        self.active = holds and errors.scaled_optimality > SHARE * self._optimality
        self._optimality = errors.scaled_optimality
