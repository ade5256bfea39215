"""Tell when one of the methods only marks time, or creeps towards a minimum."""

import math
from collections.abc import Generator
from typing import NamedTuple

from eqtr._kernels.basics.vectors import max_norm, norm
from eqtr._methods.gauge import Gauge
from eqtr._methods.protocol import Iterate
from eqtr._model.model import Point

Steps = Generator[Iterate, None, None]  # a method's iterations, which end when it can find no step

PATIENCE = 8  # iterations without progress; twice as many once feasible
HARDLY = 0.05  # of the violation


class _Mark(NamedTuple):
    objective: float
    violation: float


def until_stuck(gauge: Gauge, point: Point, steps: Steps) -> Generator[Iterate, None, Point]:
    """Pass the method's iterates on, until it gives up or makes no progress.

    Off the constraints, progress is to beat each earlier mark in violation or in value. Mere
    change would let a method swing across a narrow valley for ever.
    """
    marks = [_Mark(point.objective, norm(point.constraints))]
    least_error, extent, reach, waited = math.inf, 0.0, 0.0, 0
    for iterate in steps:
        point = iterate.point
        iterate.errors = errors = gauge.errors(point, iterate.multipliers)
        yield iterate
        here, waited = _Mark(point.objective, norm(point.constraints)), waited + 1
        extent = max(extent, max_norm(point.x))
        feasible = gauge.feasible(errors)
        if feasible:
            value = marks[-1].objective
            changed = abs(point.objective - value) > 1e-11 * abs(value)
            moving = changed and iterate.step_norm > 1e-9 * extent
        else:
            worth = HARDLY * norm(iterate.multipliers) * here.violation
            moving = iterate.step_norm > 2 * reach or all(
                here.violation < (1 - HARDLY) * mark.violation
                or here.objective < mark.objective - worth
                for mark in marks
            )
        if moving or errors.scaled < 0.5 * least_error:
            marks = [*(mark for mark in marks if not _dominates(here, mark)), here]
            reach, waited = max(reach, iterate.step_norm), 0
            least_error = min(least_error, errors.scaled)
        elif waited >= (2 * PATIENCE if feasible else PATIENCE):
            break
    return point


class Creep:
    """Where no multipliers exist, they do for the constraints moved by their tiny error.

    Normal steps would only drive the multipliers up, so they pause while `active`.
    """

    def __init__(self, gauge: Gauge) -> None:
        self._tiny, self._optimality, self.active = 0.1 * gauge.tolerance, math.inf, False

    def note(self, iterate: Iterate) -> None:
        """The iterate has passed through `until_stuck`."""
        errors = iterate.errors
        assert errors is not None
        self.active = (
            norm(iterate.point.constraints) <= self._tiny
            and errors.violation < 0.1 * errors.optimality
            and errors.scaled_optimality > 0.1 * self._optimality
        )
        self._optimality = errors.scaled_optimality


def _dominates(one: _Mark, other: _Mark) -> bool:
    return one.objective <= other.objective and one.violation <= other.violation
