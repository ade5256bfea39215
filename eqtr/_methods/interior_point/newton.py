"""The factorised primal-dual step (1.25)."""

import numpy as np

from eqtr._kernels.barrier.box import longer
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import axpy, filled, max_norm, norm, times
from eqtr._linalg.inertia_correction import InertiaCorrection
from eqtr._methods.interior_point.barrier_problem import (
    BarrierPoint,
    BarrierProblem,
    boundary_fraction,
)
from eqtr._methods.interior_point.constants import (
    BLOCKED,
    CENTRING_GAIN,
    CENTRINGS,
    DAMPING_FACTOR,
    DUAL_POWER,
    DUAL_REGULARISATION,
    LEAST_DAMPING,
    RADIUS_GROWTH,
    SHORT_STEP,
    SIGNIFICANT,
)
from eqtr._methods.interior_point.settings import Settings
from eqtr._types import Vector


class Direction:
    longest: float  # the multiple that the fraction to the boundary allows
    slope: float  # of the barrier function
    size: float
    relative_size: float

    def __init__(
        self,
        origin: BarrierPoint,
        mu: float,
        solution: tuple[Vector, Vector],
        descent: Vector,  # against the gradient of the barrier problem's Lagrangian
        corrector: Vector | None,  # Mehrotra's second-order term, if the direction allows for it
    ) -> None:
        self.origin, self.mu, self.descent, self.corrector = origin, mu, descent, corrector
        self.primal, self.dual = solution


class NewtonSystem:
    """Factored once at each position, and solved for as many mu as needed."""

    def __init__(self, problem: BarrierProblem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._inertia_correction = InertiaCorrection(problem.kkt)
        self._least_shift = 0.0
        self._radius = settings.radius  # in the user's units; it only ever grows
        self.shift = 0.0  # that made the last Hessian convex enough

    def factor(
        self, here: BarrierPoint, hessian: Hessian, mu: float, aim: float, may_shift: bool
    ) -> Direction | None:
        """Factor, and solve for the mu `aim`."""
        box = self._problem.box
        duals = mu / here.gaps if self._settings.primal else here.duals
        descent = self._descent(here, aim, None)
        dual_regularisation, self._needed = self._problem.regularised_rows(here, mu)
        solution = self._inertia_correction.solve(
            hessian,
            here.jacobian,
            descent,
            self._needed,
            box.curvature(here.gaps, duals) if box.count else 0.0,
            DUAL_REGULARISATION * mu**DUAL_POWER,
            self._least_shift,
            dual_regularisation,
            may_shift,
        )
        self.shift = self._inertia_correction.shift
        return None if solution is None else self._direction(here, aim, solution, descent, None)

    def solve(self, here: BarrierPoint, mu: float, corrector: Vector | None) -> Direction | None:
        descent = self._descent(here, mu, corrector)
        solution = self._problem.kkt.solve(descent, self._needed)
        if solution is None:
            return None
        return self._direction(here, mu, solution, descent, corrector)

    def corrected(self, direction: Direction, residual: Vector) -> Direction | None:
        """The direction for another value of the constraints."""
        needed = axpy(self._needed, 1.0, axpy(direction.origin.residual, -1.0, residual))
        solution = self._problem.kkt.solve(direction.descent, needed)
        if solution is None:
            return None
        return self._direction(direction.origin, direction.mu, solution, direction.descent, None)

    def centred(self, direction: Direction) -> Direction:
        """Gondzio's corrections, which let a direction that soon meets a bound go further."""
        here, mu, box = direction.origin, direction.mu, self._problem.box
        for _ in range(CENTRINGS):
            length = direction.longest
            if length > BLOCKED:
                break
            corrector = box.centring(
                here.gaps, here.duals, direction.primal, mu, length, direction.corrector
            )
            better = self.solve(here, mu, corrector)
            if better is None or better.longest < length + CENTRING_GAIN * (
                longer(length) - length
            ):
                break
            direction = better
        return direction

    def simplified_correction(self, residual: Vector, direction: Direction) -> float:
        """The length of the step that would remove a residual, over the direction's.

        No scaling of the rows changes it (Deuflhard's natural monotonicity).
        """
        solution = self._problem.kkt.solve(filled(direction.primal.size, 0.0), times(-1, residual))
        n = self._problem.model.n
        whole = norm(direction.primal[:n])
        return norm(solution[0][:n]) / whole if solution and whole > 0 else np.inf

    def damp(self, share: float) -> None:
        """If asked to, let the shift act as a trust region: `share` of the last step was taken."""
        if not self._settings.cautious:
            return
        if share < SHORT_STEP:
            self._least_shift = max(SIGNIFICANT, DAMPING_FACTOR * self.shift)
        elif share == 1:
            lower = 2 * self._least_shift / DAMPING_FACTOR
            self._least_shift = lower if self._least_shift > LEAST_DAMPING else 0.0

    def update_duals(self, direction: Direction, trial: BarrierPoint, length: float) -> None:
        if self._radius is not None and length == direction.longest < 1:
            self._radius *= RADIUS_GROWTH
        here, mu = direction.origin, direction.mu
        trial.set_multipliers(axpy(here.multipliers, length, direction.dual))
        if self._settings.primal:
            trial.duals = mu / trial.gaps
        elif self._problem.box.count == 0:
            trial.duals = here.duals
        else:
            trial.duals = self._problem.box.advance_duals(
                here.gaps,
                here.duals,
                direction.primal,
                trial.gaps,
                mu,
                boundary_fraction(mu),
                direction.corrector,
            )

    def _descent(self, here: BarrierPoint, mu: float, corrector: Vector | None) -> Vector:
        box, gradient = self._problem.box, here.lagrangian_gradient
        if box.count and (mu != 0 or corrector is not None):
            gradient = box.gradient(gradient, here.gaps, mu, corrector)
        return times(-1.0, gradient)

    def _direction(
        self,
        here: BarrierPoint,
        mu: float,
        solution: tuple[Vector, Vector],
        descent: Vector,
        corrector: Vector | None,
    ) -> Direction:
        direction = Direction(here, mu, solution, descent, corrector)
        fraction, model = boundary_fraction(mu), self._problem.model
        direction.longest, direction.slope, direction.size, direction.relative_size = (
            self._problem.box.survey(
                here.variables, here.gaps, here.gradient, direction.primal, mu, fraction
            )
        )
        if self._radius is not None:
            length = max_norm(model.user_step(direction.primal[: model.n]))
            direction.longest = min(direction.longest, self._radius / (length or 1e-300))
        return direction
