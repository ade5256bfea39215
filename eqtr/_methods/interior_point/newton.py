"""The factorised primal-dual step (1.25)."""

import numpy as np

from eqtr._kernels.barrier.box import longer
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import filled, max_norm, norm, stepped, times
from eqtr._linalg.convexify import Convexifier
from eqtr._methods.interior_point.barrier_problem import (
    BarrierProblem,
    Position,
    boundary_fraction,
)
from eqtr._methods.interior_point.settings import Settings
from eqtr._types import Vector

DUAL_SHIFT = 1e-8
CENTRINGS = 2
BLOCKED = 0.7  # of Newton's step
RADIUS_GROWTH = 3.0
LARGE_MULTIPLIER = 100  # times the gradient


class Direction:
    longest: float  # the multiple that the fraction to the boundary allows
    slope: float  # of the barrier function
    size: float
    relative_size: float

    def __init__(
        self,
        origin: Position,
        barrier: float,
        solution: tuple[Vector, Vector],
        descent: Vector,  # against the gradient of the barrier problem's Lagrangian
        excess: Vector | None,  # Mehrotra's second-order term, if the direction allows for it
    ) -> None:
        self.origin, self.barrier, self.descent, self.excess = origin, barrier, descent, excess
        self.primal, self.dual = solution


class NewtonSystem:
    """Factored once at each position, and solved for as many barrier weights as needed."""

    def __init__(self, problem: BarrierProblem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._convexifier = Convexifier(problem.kkt)
        self._least_shift = 0.0
        self._radius = settings.radius  # in the user's units; it only ever grows
        self.shift = 0.0  # that made the last Hessian convex enough

    def factor(
        self, here: Position, hessian: Hessian, barrier: float, aim: float
    ) -> Direction | None:
        """Factor, and solve for the barrier weight `aim`."""
        box = self._problem.box
        duals = barrier / here.gaps if self._settings.primal else here.duals
        descent = self._descent(here, aim, None)
        softness, self._needed = self._problem.give_way(here, barrier)
        solution = self._convexifier.solve(
            hessian,
            here.jacobian,
            descent,
            self._needed,
            box.curvature(here.gaps, duals) if box.count else 0.0,
            DUAL_SHIFT * barrier**0.25,
            self._least_shift,
            softness,
        )
        self.shift = self._convexifier.shift
        return None if solution is None else self._direction(here, aim, solution, descent, None)

    def solve(self, here: Position, barrier: float, excess: Vector | None) -> Direction | None:
        descent = self._descent(here, barrier, excess)
        solution = self._problem.kkt.solve(descent, self._needed)
        if solution is None:
            return None
        return self._direction(here, barrier, solution, descent, excess)

    def corrected(self, direction: Direction, residual: Vector) -> Direction | None:
        """The direction for another value of the constraints."""
        needed = stepped(self._needed, 1.0, stepped(direction.origin.residual, -1.0, residual))
        solution = self._problem.kkt.solve(direction.descent, needed)
        if solution is None:
            return None
        return self._direction(
            direction.origin, direction.barrier, solution, direction.descent, None
        )

    def centred(self, direction: Direction) -> Direction:
        """Gondzio's corrections, which let a direction that soon meets a bound go further."""
        here, barrier, box = direction.origin, direction.barrier, self._problem.box
        for _ in range(CENTRINGS):
            length = direction.longest
            if length > BLOCKED:
                break
            excess = box.centring(
                here.gaps, here.duals, direction.primal, barrier, length, direction.excess
            )
            better = self.solve(here, barrier, excess)
            if better is None or better.longest < length + 0.1 * (longer(length) - length):
                break
            direction = better
        return direction

    def remedy(self, residual: Vector, direction: Direction) -> float:
        """The length of the step that would remove a residual, over the direction's.

        No scaling of the rows changes it (Deuflhard's natural monotonicity).
        """
        solution = self._problem.kkt.solve(filled(direction.primal.size, 0.0), times(-1, residual))
        n = self._problem.model.n
        whole = norm(direction.primal[:n])
        return norm(solution[0][:n]) / whole if solution and whole > 0 else np.inf

    def damp(self, share: float) -> None:
        """If asked to, let the shift act as a trust region: `share` of the last step was taken."""
        if not self._settings.damping:
            return
        if share < 0.1:
            self._least_shift = max(1e-6, 10 * self.shift)
        elif share == 1:
            self._least_shift = self._least_shift / 5 if self._least_shift > 1e-8 else 0.0

    def update_duals(
        self, direction: Direction, trial: Position, length: float, factored: bool
    ) -> None:
        """`factored` says that the factorisation is still the direction's own."""
        if self._radius is not None and length == direction.longest < 1:
            self._radius *= RADIUS_GROWTH
        here, barrier = direction.origin, direction.barrier
        multipliers = stepped(here.multipliers, length, direction.dual)
        if self.shift > 0 and factored and self._running_away(here, multipliers):
            # A shifted Hessian inflates the multipliers through the normal step, and they inflate
            # the next Hessian. Those of the tangential step alone have no such feedback.
            tangential = self._problem.kkt.solve(direction.descent, np.zeros(multipliers.size))
            if tangential is not None:
                multipliers = here.multipliers + tangential[1]
        trial.set_multipliers(multipliers)
        if self._settings.primal:
            trial.duals = barrier / trial.gaps
        elif self._problem.box.count == 0:
            trial.duals = here.duals
        else:
            trial.duals = self._problem.box.advance_duals(
                here.gaps,
                here.duals,
                direction.primal,
                trial.gaps,
                barrier,
                boundary_fraction(barrier),
                direction.excess,
            )

    def _descent(self, here: Position, barrier: float, excess: Vector | None) -> Vector:
        box, gradient = self._problem.box, here.lagrangian_gradient
        if box.count and (barrier != 0 or excess is not None):
            gradient = box.gradient(gradient, here.gaps, barrier, excess)
        return times(-1.0, gradient)

    def _running_away(self, here: Position, multipliers: Vector) -> bool:
        if self._settings.tangential_multipliers:
            return multipliers.size > 0
        large = LARGE_MULTIPLIER * max(1.0, max_norm(here.gradient))
        return max_norm(multipliers) > max(large, 2 * max_norm(here.multipliers))

    def _direction(
        self,
        here: Position,
        barrier: float,
        solution: tuple[Vector, Vector],
        descent: Vector,
        excess: Vector | None,
    ) -> Direction:
        direction = Direction(here, barrier, solution, descent, excess)
        fraction, model = boundary_fraction(barrier), self._problem.model
        direction.longest, direction.slope, direction.size, direction.relative_size = (
            self._problem.box.survey(
                here.variables, here.gaps, here.gradient, direction.primal, barrier, fraction
            )
        )
        if self._radius is not None:
            length = max_norm(model.user_step(direction.primal[: model.n]))
            direction.longest = min(direction.longest, self._radius / (length or 1e-300))
        return direction
