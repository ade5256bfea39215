"""The barrier parameter mu: Mehrotra's adaptive rule, with a monotone one to fall back on."""

from eqtr._kernels.basics.vectors import dot, max_norm, sum_norm
from eqtr._methods.interior_point.barrier_problem import BarrierPoint, BarrierProblem
from eqtr._methods.interior_point.constants import (
    ACCURACY,
    CENTRING_POWER,
    FIRST_MU,
    LEAST_CENTRING,
    MU_FACTOR,
    MU_LEAD,
    MU_POWER,
    MU_RISE,
    MULTIPLIER_SCALE,
    NEAR,
    RETRY_SHARE,
    ROUNDING,
    RULES,
    SHORT_STEP,
    SHORT_STEPS,
    SLOW_BARRIER,
    STEEPEST,
    TOLERANCE_SHARE,
)
from eqtr._methods.measure import Errors
from eqtr._types import EPSILON


class BarrierUpdate:
    def __init__(self, problem: BarrierProblem, here: BarrierPoint, mu: float) -> None:
        self._problem, self.mu = problem, mu
        self.earlier_gaps = here.gaps  # where mu last fell
        self._ceiling = max(mu, FIRST_MU)
        self._raised = False  # since it last fell
        self._error = self._floor = 0.0
        self._short_steps = 0
        self._age = 0  # iterations since mu last fell

    def lower(self, here: BarrierPoint, errors: Errors, forced: bool) -> bool:
        """The monotone rule: decrease mu superlinearly, if its problem is solved well enough."""
        box, model, mu = self._problem.box, self._problem.model, self.mu
        if box.count == 0:  # mu only scales the regularisation of dependent constraints
            self.mu = min(mu, max(ROUNDING, min(1.0, errors.scaled) ** 2))
            return False
        # A slope counts for as far as its variable can be expected to move.
        stationarity, least, largest, mass = box.errors(
            here.lagrangian_gradient, here.gaps, here.duals, model.from_user(errors.displacements)
        )
        mean = (mass + sum_norm(here.multipliers)) / (box.count + model.m)
        stationarity /= max(1.0, mean / MULTIPLIER_SCALE)
        dual_size = max(1.0, mass / box.count / MULTIPLIER_SCALE)
        error = max(stationarity, max_norm(self._problem.regularised_rows(here, mu)[1]))
        self._error = error = error if error > ROUNDING else 0.0
        self._floor = floor = self._least_mu(here, errors)
        # A point that passes, and is not taken, has only the barrier left to lose.
        forced |= self._problem.measure.optimal(errors)
        self._age += 1
        forced |= self._age >= SLOW_BARRIER and self._is_in_the_way(here, errors)
        while mu > floor and (
            forced or max(error, max(largest - mu, mu - least) / dual_size) <= ACCURACY * mu
        ):
            mu, forced = max(floor, min(MU_FACTOR * mu, mu**MU_POWER)), False
        return self._fall_to(mu, here)

    def adapt(self, here: BarrierPoint, before: float, after: float) -> None:
        """From the mean complementarity before and after the affine-scaling step."""
        wanted = before * max(LEAST_CENTRING, min(1.0, after / before) ** CENTRING_POWER)
        self._fall_to(max(wanted, self._floor, MU_LEAD * self._error), here)

    def raise_after(self, length: float) -> bool:
        """Raise a mu that fell too soon, which shows in short steps and a larger error."""
        self._short_steps = self._short_steps + 1 if length < SHORT_STEP else 0
        mu = min(MU_RISE * self.mu, self._ceiling)
        too_low = self.mu < min(mu, RETRY_SHARE * self._error)
        if not (RULES.raise_mu and too_low and self._short_steps >= SHORT_STEPS):
            return False
        self.mu, self._short_steps, self._raised = mu, 0, True
        return True

    def _is_in_the_way(self, here: BarrierPoint, errors: Errors) -> bool:
        """Whether the duality gap swamps the objective, or noise may be all the error left."""
        span = dot(abs(here.point.gradient), self._problem.model.from_user(errors.lengths))
        swamps = 0 < ACCURACY * span < self._problem.box.count * self.mu
        return RULES.lower_mu_when_slow and (swamps or errors.scaled < NEAR)

    def _least_mu(self, here: BarrierPoint, errors: Errors) -> float:
        """That which meets the tolerance, as in (7) of Waechter and Biegler; then ever less."""
        steepest = STEEPEST * max(1.0, max_norm(here.point.sample.gradient))
        scale = self._problem.model.objective_scale * min(errors.objective_scale, steepest)
        floor = self._problem.measure.tolerance * TOLERANCE_SHARE * min(1.0, scale or 1.0)
        return floor if self.mu > floor else max(RETRY_SHARE * self.mu, EPSILON * floor)

    def _fall_to(self, mu: float, here: BarrierPoint) -> bool:
        if not mu < self.mu:
            return False
        if self._raised:  # rising as high again would be a cycle
            self._ceiling, self._raised = min(self._ceiling, MU_FACTOR * self.mu), False
        self.mu, self.earlier_gaps, self._age = mu, here.gaps, 0
        return True
