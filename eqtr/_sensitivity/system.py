"""The optimality conditions on one active set, linearised and factorised.

With A = [I; J], the unknowns are a step p and the multipliers' changes q, over the limits:

    H p + A'q = top,    (A p)[active] = bottom[active],    q[~active] = 0.

The map from (top, bottom) to (p, q) is symmetric, so it is its own transpose.
"""

from typing import NamedTuple

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import max_norm
from eqtr._linalg.curvature import scattered
from eqtr._linalg.kkt import Algebra, Inertia
from eqtr._sensitivity.expansion import Expansion
from eqtr._sensitivity.units import Units
from eqtr._types import Mask, Vector

REFINEMENTS = 6
UNMET = 1e-7  # a residual above this share of the right side shows that there is no solution
TRACE = 1e-7  # of a probe, which is what a sure unknown keeps of it


class NoSolutionError(Exception):
    """The matrix is singular, for this right side."""


class Step(NamedTuple):
    x: Vector
    multipliers: Vector  # over the limits


class System:
    """Held variables and slack rows keep their places as zeros, so one analysis serves every set.

    The `shift`, if any, is added to the matrix in its units, away from zero. Solves are then
    refined against the true matrix, which leaves only its null space to the shift.
    """

    def __init__(
        self,
        here: Expansion,
        active: Mask,
        units: Units,
        algebra: Algebra,
        shift: Vector | None = None,
    ) -> None:
        self.here, self.active, self.units, self.shift = here, active, units, shift
        self.n = n = here.gradient.size
        self._held = active[:n].nonzero()[0]
        self._columns = np.where(active[:n], 0.0, units.limits[:n])
        self._rows = np.where(active[n:], 1 / units.limits[n:], 0.0)
        self._slope_scale = self._columns / units.objective
        self._multiplier_scale = self._rows * units.objective
        self.solved = np.concatenate([~active[:n], active[n:]])  # the unknowns of the matrix
        self._matrix = hessian, jacobian = self.scaled(here)
        diagonal = np.where(self.solved, 0.0 if shift is None else shift, 1.0)
        self._kkt = algebra.kkt_solver()
        self.inertia = self._kkt.factor(Hessian(n, hessian), jacobian, diagonal[:n], diagonal[n:])

    @property
    def usable(self) -> bool:
        return self.inertia is Inertia.CORRECT

    def scaled(self, there: Expansion) -> tuple[SparseMatrix, SparseMatrix]:
        return (
            there.hessian.scaled(self._slope_scale, self._columns),
            there.jacobian.scaled(self._rows, self._columns),
        )

    def solve(self, top: Vector, bottom: Vector, *, lenient: bool = False) -> Step:
        """A `lenient` solve leaves out what the right side has in the null space."""
        here, n, held = self.here, self.n, self._held
        moves, left, rows = bottom[held], top, bottom[n:]
        if moves.any():
            forced = np.zeros(n)
            forced[held] = moves
            left, rows = top - here.curvature(forced), rows - here.jacobian.dot(forced)
        sides = left * self._slope_scale, rows * self._rows
        if self.shift is None:
            step, change = self._substitute(*sides)
        else:
            step, change = np.split(self._refined(np.concatenate(sides), lenient), [n])
        step *= self._columns
        change *= self._multiplier_scale
        multipliers = np.concatenate([np.zeros(n), change])
        if held.size:
            step[held] = moves
            forces = here.curvature(step) + here.jacobian.transpose_dot(change)
            multipliers[held] = top[held] - forces[held]
        return Step(step, multipliers)

    def values(self, step: Vector) -> Vector:
        return np.concatenate([step, self.here.jacobian.dot(step)])

    def size(self, step: Step) -> float:
        limits, objective = self.units
        return max(
            max_norm(step.x / limits[: self.n]), max_norm(step.multipliers * limits) / objective
        )

    def drift(self, there: Expansion, enough: float) -> float:
        """How much the solutions change with the matrix of `there`: the largest eigenvalue of
        inverse(K) (K' - K), which no units change. One below `enough` is only a rough bound."""
        other, probe = self.scaled(there), scattered(self.solved.size) * self.solved
        growth = 0.0
        for _ in range(3):
            probe = self._inverse(_product(other, probe) - _product(self._matrix, probe))
            growth = max_norm(probe)
            if growth <= enough:
                break
            probe /= growth
        return growth

    def null_space(self, *, rigid: bool = False) -> tuple[Mask, Mask]:
        """The variables and the multipliers that the shift decides, rather than the matrix.

        If `rigid`, the variables' shift counts as curvature of their own.
        """
        assert self.shift is not None
        n, size, jacobian = self.n, self.solved.size, self.here.jacobian
        shift = np.concatenate([np.zeros(n), self.shift[n:]]) if rigid else self.shift
        x, multipliers = np.zeros(n, bool), np.zeros(size, bool)
        for variant in (1, 2):  # one probe may miss an entry by chance
            probe = self._null_part(scattered(size, variant * size), shift)
            probe /= max(1.0, max_norm(probe))
            probe[abs(probe) < TRACE] = 0.0
            step, change = probe[:n] * self._columns, probe[n:] * self._multiplier_scale
            forces = self.here.curvature(step) + jacobian.transpose_dot(change)
            terms = jacobian.with_values(abs(jacobian.values)).transpose_dot(abs(change))
            x |= step != 0
            multipliers[:n] |= self.active[:n] & (abs(forces) > TRACE * terms)
            multipliers[n:] |= change != 0
        return x, multipliers

    def _substitute(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        solution = self._kkt.solve(top, bottom)
        if solution is None:
            raise NoSolutionError
        return solution

    def _inverse(self, side: Vector) -> Vector:
        return np.concatenate(self._substitute(side[: self.n], side[self.n :]))

    def _null_part(self, vector: Vector, shift: Vector) -> Vector:
        """Each pass keeps shift / (shift + eigenvalue) of an eigenvector."""
        signed = np.concatenate([shift[: self.n], -shift[self.n :]]) * self.solved
        for _ in range(REFINEMENTS):
            vector = self._inverse(signed * vector)
            if max_norm(vector) == 0:
                break
        return vector

    def _refined(self, side: Vector, lenient: bool) -> Vector:
        assert self.shift is not None
        solution, residual, scale = np.zeros(side.size), side, max_norm(side)
        for _ in range(REFINEMENTS):
            solution += self._inverse(residual)
            before, residual = max_norm(residual), side - _product(self._matrix, solution)
            if not 1e-15 * scale < max_norm(residual) < 0.5 * before:
                break
        if not lenient and max_norm(residual) <= UNMET * scale:
            return solution
        sure = solution - self._null_part(solution, self.shift)
        # An error in the matrix, which the shift bounds, leaves that much in any residual.
        excused = UNMET * scale + np.minimum(self.shift, 1e-3) * min(max_norm(sure), 1e3 * scale)
        if not lenient and (abs(residual) > excused).any():
            raise NoSolutionError
        return sure if lenient else solution


def _product(matrix: tuple[SparseMatrix, SparseMatrix], vector: Vector) -> Vector:
    hessian, jacobian = matrix
    step, change = vector[: hessian.rows], vector[hessian.rows :]
    top = Hessian(step.size, hessian).dot(step) + jacobian.transpose_dot(change)
    return np.concatenate([top, jacobian.dot(step)])
