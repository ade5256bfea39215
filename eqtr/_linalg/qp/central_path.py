"""Mehrotra's (1992) predictor-corrector steps, with a shift where the program is not convex."""

from typing import NamedTuple

import numpy as np

from eqtr._kernels.basics.patterns import accumulate
from eqtr._kernels.basics.vectors import dot, max_norm
from eqtr._linalg.curvature import scattered
from eqtr._linalg.kkt import Inertia, KKTSolver
from eqtr._linalg.qp.program import DUAL_SHIFT, RIGID, Program, Solution
from eqtr._types import Vector

PUSH = 0.1
NUDGE = 1e-3  # of the radius
FACTORIZATIONS = 30  # for one step


class Direction(NamedTuple):
    values: Vector
    multipliers: Vector
    gaps: Vector
    duals: Vector


class CentralPath:
    """The variables are d and a slack for each row. Every entry of d must have finite limits."""

    def __init__(self, kkt: KKTSolver, program: Program) -> None:
        self._kkt, self._program = kkt, program
        lower, upper, jacobian = program.lower, program.upper, program.jacobian
        self._n = n = jacobian.columns
        self._fixed = upper - lower <= program.noise
        below = (np.isfinite(lower) & ~self._fixed).nonzero()[0]
        above = (np.isfinite(upper) & ~self._fixed).nonzero()[0]
        self._index = np.concatenate([below, above])
        self._sign = np.repeat([1.0, -1.0], [below.size, above.size])
        limits = np.concatenate([lower[below], upper[above]])

        length = program.radius
        if program.dual_regularisation:  # a start far from a short step would lose its digits
            distance = max_norm(program.excess(program.start) / program.sizes[n:])
            length = min(length, 100 * distance) or length
        margin = PUSH * np.minimum(upper - lower, length * program.sizes)
        self._values = np.minimum(
            np.maximum(program.values(program.start), lower + margin), upper - margin
        )
        self._gaps = np.maximum(self._sign * (self._values[self._index] - limits), 1e-100)
        slope = program.slope(self.step)
        if program.dual_regularisation:
            slope += jacobian.transpose_dot(program.excess(self.step)) / program.dual_regularisation
        self._duals = PUSH * (max_norm(slope) or program.curvature * length) * length / self._gaps
        self._multipliers = np.where(
            self._fixed[n:], program.multipliers, -self._gather(self._duals)[n:]
        )
        self._active = np.zeros(self._index.size, bool)
        self._squares = jacobian.with_values(jacobian.values**2)
        self._dependence = 0.1 * DUAL_SHIFT
        self._shift = self._last_shift = 0.0
        self._nudged = False
        self.unfinished = 1.0  # the share of the first residuals that is left
        self.error = np.inf  # an estimate of the distance from the least objective

    @property
    def step(self) -> Vector:
        return self._values[: self._n]

    def solution(self) -> Solution:
        program, n = self._program, self._n
        sides = np.sign(-self._gather(1.0 * self._active))
        sides[self._fixed] = -1.0
        step = np.minimum(np.maximum(self.step, program.lower[:n]), program.upper[:n])
        return Solution(step, self._multipliers, sides)

    def advance(self) -> bool:
        """Take one step. False if there is none."""
        gaps, duals, n = self._gaps, self._duals, self._n
        predictor = self._predict()
        if predictor is None:
            return False
        total, shift = max(dot(gaps, duals), 1e-300), self._shift
        primal, dual = _length(gaps, predictor.gaps), _length(duals, predictor.duals)
        reached = dot(gaps + primal * predictor.gaps, duals + dual * predictor.duals)
        centering = min(max(reached / total, 1e-2), 0.96) ** 3
        if shift:
            # The barrier must last while negative curvature still carries the step along.
            descent = primal**2 * shift * dot(predictor.values[:n], predictor.values[:n])
            centering = max(centering, 0.2, min(2.0, 0.3 * descent / total))
        trust = 1.0 if min(primal, dual) > 0.1 else primal * dual
        change = self._direction(
            centering * total / gaps.size - trust * predictor.gaps * predictor.duals
        )
        if change is None:
            return False

        fraction = max(0.99, 1 - 100 * centering)
        primal, dual = _length(gaps, change.gaps, fraction), _length(duals, change.duals, fraction)
        if not shift:
            primal = dual = min(primal, dual)
        self._values = self._values + primal * change.values
        self._multipliers = self._multipliers + dual * change.multipliers
        self._gaps, self._duals = gaps + primal * change.gaps, duals + dual * change.duals
        # Tapia's indicator needs no scale: an active gap falls faster than its multiplier.
        self._active = change.gaps * duals < change.duals * gaps
        self.unfinished *= 1 - primal
        self.error = dot(self._gaps, self._duals)
        self.error += shift * dot(change.values[:n], change.values[:n])
        return bool(np.isfinite(self.error))

    def _predict(self) -> Direction | None:
        """Factor Newton's matrix, shifted until its step is a minimiser, and aim at the limits."""
        program, n = self._program, self._n
        jacobian, multipliers = program.jacobian, self._multipliers
        stiffness = accumulate(self._index, self._duals / self._gaps, self._values.size)
        stiffness += RIGID * self._fixed
        self._regularisation = 1 / np.maximum(stiffness[n:], 1 / RIGID)
        self._top = -(program.slope(self.step) + jacobian.transpose_dot(multipliers))
        self._bottom = (
            self._values[n:] - jacobian.dot(self.step) + program.dual_regularisation * multipliers
        )
        diagonal, dual_diagonal = (
            stiffness[:n] + program.shift,
            self._regularisation + program.dual_regularisation,
        )
        row_sizes = self._squares.dot(1 / (diagonal + program.curvature))
        row_sizes[row_sizes == 0] = 1.0
        shift, least = 0.0, 1e-10 * program.curvature
        # A shift beyond this would hold back a step that the slope alone takes to the boundary.
        gentle = min(least, max_norm(program.gradient) / program.radius) or least
        for _ in range(FACTORIZATIONS):
            inertia = self._kkt.factor(
                program.hessian,
                jacobian,
                diagonal + shift,
                dual_diagonal + self._dependence * row_sizes,
            )
            if inertia is Inertia.CORRECT:
                predictor = self._direction(np.zeros(self._gaps.size))
                if predictor is not None:
                    self._shift, self._last_shift = shift, shift or self._last_shift
                    return predictor
            if inertia is not Inertia.INDEFINITE:
                self._dependence = min(100 * self._dependence, 1e-6)
                shift = max(least, 4 * shift) if shift or self._dependence > 1e-11 else 0.0
            elif shift:
                shift *= 3 if self._last_shift else 10
            else:
                shift = max(gentle, self._last_shift / 4 or min(program.curvature, diagonal.min()))
                if not self._nudged:  # or the path may keep to a ridge, where it has no slope
                    self._top += NUDGE * program.radius * shift * scattered(n)
                    self._nudged = True
        return None

    def _direction(self, products: Vector) -> Direction | None:
        """Newton's step towards gaps * duals = products."""
        n, wanted = self._n, products / self._gaps
        force = self._gather(wanted)
        total = self._multipliers + force[n:]
        solution = self._kkt.solve(
            self._top + force[:n], self._bottom + self._regularisation * total
        )
        if solution is None:
            return None
        values = np.concatenate([solution[0], self._regularisation * (solution[1] + total)])
        gaps = self._sign * values[self._index]
        return Direction(values, solution[1], gaps, wanted - self._duals * (1 + gaps / self._gaps))

    def _gather(self, forces: Vector) -> Vector:
        return accumulate(self._index, self._sign * forces, self._values.size)


def _length(positive: Vector, change: Vector, fraction: float = 1.0) -> float:
    """The largest multiple of the change, up to one, that uses at most `fraction` of any entry."""
    return fraction / max(fraction, -float((change / positive).min()))
