"""Liu and Yuan's subproblems at one point, posed as quadratic programs.

A constraint has two limits here, and the bounds on the variables hold in every subproblem. Vectors
of limits run over (d, Jd), and are relative to the point.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import max_norm, norm
from eqtr._linalg.kkt import Inertia, KKTSolver
from eqtr._linalg.qp.ball import newton_in_ball, solve_in_ball
from eqtr._linalg.qp.box import solve_in_box
from eqtr._linalg.qp.program import RIGID, Program, Solution
from eqtr._model.model import Model, Point
from eqtr._types import EPSILON, Vector

DELTA = 0.8  # of (2.7)
NEARLY_ACTIVE = 1e-6  # epsilon, below (2.4)
SHORTEST_TAU = 0.9
DAMPING = 1e-6  # the share of the squared violation that a step to the boundary must gain
METRIC = 1e-4  # small beside the Jacobian, so that pivoting does not square its condition


class Region:
    """The norm of (2.7) and (2.13), and the solver that goes with it.

    With equalities alone, a subproblem in the 2-norm is a few linear systems. Otherwise the
    infinity norm keeps it a quadratic program.
    """

    def __init__(self, model: Model, kkt: KKTSolver) -> None:
        self.kkt = kkt
        bounded = np.isfinite(model.lower).any() or np.isfinite(model.upper).any()
        self.is_ball = bool(model.equality.all() and not bounded)
        self.norm = norm if self.is_ball else max_norm
        self._last_shift = {True: 0.0, False: 0.0}  # of soft programs, and of the others

    def solve(self, program: Program, sides: Vector) -> Solution | None:
        if not self.is_ball:
            return solve_in_box(self.kkt, program, sides)
        soft = program.dual_regularisation > 0
        solution = solve_in_ball(self.kkt, program, self._last_shift[soft])
        if solution is not None and solution.shift:
            self._last_shift[soft] = solution.shift
        return solution


class FirstStep(NamedTuple):
    step: Vector  # d1
    tau: float
    gain: float  # the fall of the norm in (2.6)


class Subproblems:
    """The norm of (2.1) is the 2-norm of the rows times `weights`."""

    def __init__(
        self,
        model: Model,
        region: Region,
        point: Point,
        weights: Vector,
        pattern: SparseMatrix | None,
    ) -> None:
        self._model, self._region, self.point, self.weights = model, region, point, weights
        self.jacobian = jacobian = point.jacobian.scaled(weights, None)
        self._lower, self._upper = self._limits(point)
        self.excess = weights * model.violation(point)
        self.violation = norm(self.excess)
        self.steepness = max_norm(jacobian.values)
        size = abs(point.x)
        terms = jacobian.magnitudes().dot(size)
        self._noise = 2 * EPSILON * np.append(size, terms + abs(weights * point.constraints))
        near = np.minimum(-self._lower, self._upper) <= NEARLY_ACTIVE
        self.noise = norm((self._noise * near)[model.n :])  # the rounding error of `violation`
        # Zeros on the real pattern, so that all the programs share one analysis.
        self.no_hessian = Hessian(model.n, pattern)

    def violation_at(self, point: Point) -> float:
        return norm(self.weights * self._model.violation(point))

    def gain(self, step: Vector) -> float:
        """How much the step lowers the linearised violation."""
        return self.violation - self._excess_norm(step, self._lower, self._upper)

    def first(
        self, radius: float, sides: Vector, hessian: Hessian | None, penalty: float
    ) -> FirstStep:
        """d1 of (2.6)-(2.7), and tau of (2.8).

        Without a Hessian it is the limit for a large penalty, (4.34)-(4.37), in the plain metric.
        """
        n, lower, upper = self._model.n, self._lower, self._upper
        far_below = (lower < -NEARLY_ACTIVE) & (lower < upper)  # (2.4)
        far_above = (upper > NEARLY_ACTIVE) & (lower < upper)
        far_below[:n] = far_above[:n] = False
        near = np.where(far_below, -np.inf, lower), np.where(far_above, np.inf, upper)
        step = self._restore(*near, radius, sides, hessian, penalty)
        values = np.append(step, self.jacobian.dot(step))
        below, above = far_below & (values < lower), far_above & (values > upper)
        tau = min(
            (lower[below] / values[below]).min(initial=1.0),
            (upper[above] / values[above]).min(initial=1.0),
        )
        if tau >= SHORTEST_TAU:
            return FirstStep(step, float(tau), self.violation - self._excess_norm(step, *near))
        # A short tau would jam against a limit that is nearly active: let epsilon take in all.
        step = self._restore(lower, upper, radius, sides, hessian, penalty)
        return FirstStep(step, 1.0, self.gain(step))

    def second(
        self,
        first: FirstStep,
        radius: float,
        sides: Vector,
        hessian: Hessian,
        penalty: float,
        multipliers: Vector,
    ) -> Solution:
        """The trial step (2.14): (2.9)-(2.13), in terms of s = tau d1 + d2.

        No constraint may end worse than tau d1 leaves it. If the solver fails, the step is
        tau d1 and its shift is infinite.
        """
        start = first.tau * first.step
        reached, equal = np.append(start, self.jacobian.dot(start)), self._lower == self._upper
        program = Program(
            hessian,
            self.point.gradient,
            self.jacobian,
            np.where(equal, reached, np.minimum(self._lower, reached)),
            np.where(equal, reached, np.maximum(self._upper, reached)),
            radius,
            start,
            self._noise,
            multipliers / self.weights,
        )
        if max_norm(self.point.gradient) == 0 and max_norm(program.slope(start)) == 0:
            return Solution(start, np.zeros_like(multipliers), np.zeros_like(sides))
        solution = self._region.solve(program, sides)
        if solution is not None:
            # Rounding in the solver may cost a little of d1's gain, if the objective pays for it.
            lost = 0.5 * self.gain(start) - self.gain(solution.step) - self.noise
            if lost <= 0 or (
                lost <= 1e-8 * self.steepness * norm(solution.step)
                and 2 * penalty * lost < program.objective(start) - program.objective(solution.step)
            ):
                return solution._replace(multipliers=solution.multipliers * self.weights)
        return Solution(start, multipliers, sides, math.inf)

    def both_at_once(
        self, radius: float, hessian: Hessian, multipliers: Vector
    ) -> tuple[FirstStep, Solution] | None:
        """Newton's step, if it obeys (2.7): then d1 can meet the constraints, so it is (2.14)."""
        nothing = np.zeros(self._model.n)
        program = Program(
            hessian,
            self.point.gradient,
            self.jacobian,
            self._lower,
            self._upper,
            DELTA * radius,
            nothing,
            self._noise,
            multipliers / self.weights,
        )
        solution = newton_in_ball(self._region.kkt, program)
        if (
            solution is None
            or (gain := self.gain(solution.step)) < 0.99 * self.violation - self.noise
        ):
            return None
        first = FirstStep(nothing, 1.0, gain)  # (2.18) then asks for half of the gain
        return first, solution._replace(multipliers=solution.multipliers * self.weights)

    def linearization_error(self, trial: Point, step: Vector) -> Vector:
        change = self.weights * (trial.constraints - self.point.constraints)
        return change - self.jacobian.dot(step)

    def correction(self, trial: Point, solution: Solution, radius: float) -> Vector:
        """(4.38)-(4.39), back to the values that the linearisation promised.

        Active limits are held from both sides, since B counts on their curvature.
        """
        n = self._model.n
        lower, upper = self._limits(trial)
        promised = np.append(np.zeros(n), -self.linearization_error(trial, solution.step))
        held = (solution.sides != 0) | (lower == upper)
        held[:n] &= np.minimum(-lower[:n], upper[:n]) <= self._noise[:n]
        lower = np.where(held, promised, np.minimum(lower, promised))
        upper = np.where(held, promised, np.maximum(upper, promised))
        return self._restore(lower, upper, radius, np.zeros(lower.size))

    def fitted_multipliers(self, sides: Vector, guess: Vector | float = 0.0) -> Vector:
        """Least-squares multipliers for the limits that `sides` holds, the nearest to `guess`."""
        kkt, model, n = self._region.kkt, self._model, self._model.n
        rows, nothing = (sides[n:] != 0) | model.equality, np.zeros(model.m)
        if not (rows.any() and max_norm(self.point.gradient)):
            return nothing
        held = self._still_near(sides, self._lower, self._upper)[:n] != 0
        sizes = np.maximum(self.jacobian.row_maxima(), 1e-12) ** 2
        damping = np.where(rows, 1e-8 * min(1.0, self.violation) ** 2, RIGID)
        multipliers = rows * guess / self.weights
        residual = self.point.gradient + self.jacobian.transpose_dot(multipliers)
        for shift in (1e-15, 1e-12, 1e-8):
            inertia = kkt.factor(
                self.no_hessian, self.jacobian, 1.0 + RIGID * held, shift * sizes + damping
            )
            found = kkt.solve(-residual * ~held, nothing) if inertia is Inertia.CORRECT else None
            if found is not None:
                multipliers = multipliers + found[1]
                break
        return multipliers * self.weights * (model.equality | (sides[n:] * multipliers > 0))

    def violation_slope(self) -> float:
        """The largest relative fall of the violation, to first order, as one variable moves.

        It moves by its own size, or up to its bound, or until the violated rows have changed by
        a hundred times the violation.
        """
        n, jacobian = self._model.n, self.jacobian
        descent = -jacobian.transpose_dot(self.excess) / self.violation
        squares = jacobian.with_values(jacobian.values**2).transpose_dot(1.0 * (self.excess != 0))
        move = np.minimum(
            np.where(descent > 0, self._upper[:n], -self._lower[:n]),
            np.minimum(np.maximum(1.0, abs(self.point.x)), 100 * self.violation / squares**0.5),
        )
        return max_norm(descent * move) / self.violation

    def _limits(self, point: Point) -> tuple[Vector, Vector]:
        model, x, values = self._model, point.x, point.constraints
        return (
            np.append(model.lower - x, self.weights * (model.constraint_lower - values)),
            np.append(model.upper - x, self.weights * (model.constraint_upper - values)),
        )

    def _excess_norm(self, step: Vector, lower: Vector, upper: Vector) -> float:
        rows, n = self.jacobian.dot(step), step.size
        return norm(rows - np.minimum(np.maximum(rows, lower[n:]), upper[n:]))

    @staticmethod
    def _still_near(sides: Vector, lower: Vector, upper: Vector) -> Vector:
        """Leave out the sides of an earlier trust region."""
        return sides * (np.where(sides > 0, upper, -lower) <= NEARLY_ACTIVE)

    def _restore(
        self,
        lower: Vector,
        upper: Vector,
        radius: float,
        sides: Vector,
        hessian: Hessian | None = None,
        penalty: float = math.inf,
    ) -> Vector:
        """Lower d'Bd / 2 + penalty |r|, where r is the rows' excess over the limits.

        The quadratic (|r|^2 / |r0| + |r0|) / 2 stands in for |r|. It lies above it, and has the
        same value and slope at d = 0.
        """
        n, radius, is_ball = self._model.n, DELTA * radius, self._region.is_ball
        nothing, excess = np.zeros(n), -np.minimum(np.maximum(0.0, lower[n:]), upper[n:])
        size, slope = norm(excess), norm(self.jacobian.transpose_dot(excess))
        if slope == 0 or (abs(excess) <= 0.25 * self._noise[n:]).all():
            return nothing
        reach = radius if is_ball else radius * math.sqrt(n)
        damping = max(
            DAMPING * min(size / reach * size / reach, slope / reach),
            1e-60 if is_ball else 1e-16 * min(1.0, self.steepness) ** 2,
        )
        program = Program(
            self.no_hessian,
            nothing,
            self.jacobian,
            lower,
            upper,
            radius,
            nothing,
            self._noise,
            np.zeros(excess.size),
            dual_regularisation=damping / METRIC,
            shift=METRIC,
        )
        if hessian is not None:
            dual_regularisation = size / penalty
            program = replace(
                program,
                hessian=hessian,
                dual_regularisation=dual_regularisation,
                shift=damping / dual_regularisation,
            )
        guess = self._still_near(sides, lower, upper)
        guess[n:] = np.where(excess != 0, np.sign(excess), guess[n:])
        solution = self._region.solve(program, guess)
        return nothing if solution is None else solution.step
