"""The barrier weight: steps 1 and 2 of Algorithm II."""

from eqtr._kernels.basics.vectors import max_norm, sum_norm
from eqtr._kernels.check.optimality import Errors
from eqtr._methods.interior_point.barrier_problem import BarrierProblem, Position

ACCURACY = 10.0  # epsilon of (5.1) and (5.2), over the weight
LEAD = 1e-3  # how far a probe may take the weight below the other errors
JAMMED = 0.1  # a step that the bounds cut shorter than this
RAISES = 10
ROUNDING = 1e-12


class Schedule:
    def __init__(self, problem: BarrierProblem, here: Position, weight: float) -> None:
        self._problem = problem
        self.weight = weight
        self.earlier_gaps = here.gaps  # where the weight last fell
        self._ceiling = max(weight, 0.1)
        self._error = self._floor = 0.0
        self._jammed = self._raises = 0

    def lower(self, here: Position, errors: Errors, *, forced: bool = False) -> bool:
        """Decrease the weight, superlinearly, if its problem is solved well enough."""
        box, model = self._problem.box, self._problem.model
        if box.count == 0:  # the weight only scales the shift for dependent constraints
            self.weight = min(self.weight, max(1e-12, min(1.0, errors.rough) ** 2))
            return False
        stationarity, least, largest, _, mass = box.errors(
            here.lagrangian_gradient, here.gaps, here.duals
        )
        # Large multipliers excuse a proportionally larger error.
        stationarity /= max(1.0, 0.01 * (mass + sum_norm(here.multipliers)) / (box.count + model.m))
        dual_size = max(1.0, 0.01 * mass / box.count)
        self._error = error = max(stationarity, max_norm(here.residual))
        weight, tolerance = self.weight, self._problem.gauge.tolerance
        floor = 0.1 * tolerance * min(1.0, model.objective_scale * errors.least_stake or 1.0)
        if weight <= floor and errors.optimality > tolerance:
            floor = max(0.01 * weight, 1e-9 * floor)
        self._floor = floor
        if error < ROUNDING:
            error = self._error = 0.0
        while weight > floor and (
            forced
            or max(error, (largest - weight) / dual_size, (weight - least) / dual_size)
            <= ACCURACY * weight
        ):
            weight, forced = max(floor, min(0.2 * weight, weight**1.5)), False
        return self._fall_to(weight, here)

    def follow_probe(self, here: Position, before: float, after: float) -> bool:
        """Mehrotra's rule, from the mean complementarity before and after a step for no barrier."""
        wanted = before * max(1e-5, min(1.0, after / before) ** 3)
        return self._fall_to(max(wanted, self._floor, LEAD * self._error), here)

    def relieve(self, room: float) -> bool:
        """Raise a weight that fell too soon, which shows in steps that jam against the bounds."""
        self._jammed = self._jammed + 1 if room < JAMMED else 0
        if self._jammed < 3 or self._raises == RAISES or self.weight > 0.01 * self._error:
            return False
        self.weight = min(10 * self.weight, self._ceiling)
        self._jammed, self._raises = 0, self._raises + 1
        return True

    def _fall_to(self, weight: float, here: Position) -> bool:
        if not weight < self.weight:
            return False
        self.weight, self.earlier_gaps = weight, here.gaps
        return True
