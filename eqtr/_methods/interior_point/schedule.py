"""The barrier weight: steps 1 and 2 of Algorithm II, with a probe and a way back up."""

from eqtr._kernels.basics.vectors import dot, max_norm, sum_norm
from eqtr._methods.gauge import Errors
from eqtr._methods.interior_point.barrier_problem import BarrierProblem, Position
from eqtr._types import EPSILON

FIRST_WEIGHT = 0.1
ACCURACY = 10.0  # epsilon of (5.1) and (5.2), over the weight
LEAD = 1e-3  # how far a probe may take the weight below the other errors
LEAST_SIGMA = 1e-5
SHORT = 0.1  # of Newton's step
SLOW = 15  # iterations at one weight
SWAMPED = 10.0  # the duality gap, over the objective's range
JAMMED = 3  # short steps in a row
RAISE, RAISES = 30.0, 10
ROUNDING = 1e-12
NOISE, STUCK = 1e-9, 2  # an error, and the iterations that leave it as it is
PLAIN = 100.0  # times the gradient: the largest stake that still gives `tol` in the user's units


class Schedule:
    _ceiling: float

    def __init__(self, problem: BarrierProblem, here: Position, weight: float) -> None:
        self._problem = problem
        self.weight = weight
        self.earlier_gaps = here.gaps  # where the weight last fell
        self._ceiling = max(weight, FIRST_WEIGHT)
        self._raised = False  # since it last fell
        self._error = self._floor = 0.0
        self._jammed = self._raises = self._age = self._stuck = 0

    def lower(self, here: Position, errors: Errors, forced: bool = False) -> bool:
        """Decrease the weight, superlinearly, if its problem is solved well enough."""
        box, model = self._problem.box, self._problem.model
        if box.count == 0:  # the weight only scales the shift for dependent constraints
            self.weight = min(self.weight, max(1e-12, min(1.0, errors.scaled) ** 2))
            return False
        # A slope counts for as far as its variable can be expected to move.
        stationarity, least, largest, _, mass = box.errors(
            here.lagrangian_gradient, here.gaps, here.duals, model.from_user(errors.displacements)
        )
        # Large multipliers excuse a proportionally larger error.
        stationarity /= max(1.0, 0.01 * (mass + sum_norm(here.multipliers)) / (box.count + model.m))
        dual_size = max(1.0, 0.01 * mass / box.count)
        error = max(stationarity, max_norm(self._problem.give_way(here, self.weight)[1]))
        # An error that is tiny, and that Newton's steps no longer reduce, is rounding.
        self._stuck = self._stuck + 1 if 0.5 * self._error < error < NOISE else 0
        self._error = error = error if error > ROUNDING else 0.0
        weight, tolerance = self.weight, self._problem.gauge.tolerance
        # A point that passes, and is not taken, has only the barrier left to lose.
        forced |= self._stuck >= STUCK or errors.worst <= tolerance
        stake = min(errors.objective_scale, PLAIN * max(1.0, max_norm(here.point.sample.gradient)))
        floor = 0.1 * tolerance * min(1.0, model.objective_scale * stake or 1.0)
        if weight <= floor:  # the check wants more
            floor = max(0.01 * weight, EPSILON * floor)
        self._floor = floor
        if self._swamps(here, errors):
            self._ceiling, forced = 0.2 * weight, True
        while weight > floor and (
            forced
            or max(error, (largest - weight) / dual_size, (weight - least) / dual_size)
            <= ACCURACY * weight
        ):
            weight, forced = max(floor, min(0.2 * weight, weight**1.5)), False
        return self._fall_to(weight, here)

    def follow_probe(self, here: Position, before: float, after: float) -> None:
        """Mehrotra's rule, from the mean complementarity before and after a step for no barrier."""
        wanted = before * max(LEAST_SIGMA, min(1.0, after / before) ** 3)
        self._fall_to(max(wanted, self._floor, LEAD * self._error), here)

    def relieve(self, length: float) -> bool:
        """Raise a weight that fell too soon, which shows in short steps and a larger error."""
        self._jammed = self._jammed + 1 if length < SHORT else 0
        if self._jammed < JAMMED or self._raises == RAISES or self.weight > 0.01 * self._error:
            return False
        weight = min(RAISE * self.weight, self._ceiling)
        if weight <= self.weight:
            return False
        self.weight, self._jammed, self._raises = weight, 0, self._raises + 1
        self._raised = True
        return True

    def _swamps(self, here: Position, errors: Errors) -> bool:
        """Whether a barrier problem that is slow to yield has too little of the objective in it."""
        self._age += 1
        if self._age < SLOW:
            return False
        span = dot(abs(here.point.gradient), self._problem.model.from_user(errors.lengths))
        return 0 < SWAMPED * span < self._problem.box.count * self.weight

    def _fall_to(self, weight: float, here: Position) -> bool:
        if not weight < self.weight:
            return False
        if self._raised:  # rising as high again would be a cycle
            self._ceiling, self._raised = min(self._ceiling, 0.2 * self.weight), False
        self.weight, self.earlier_gaps, self._age = weight, here.gaps, 0
        return True
