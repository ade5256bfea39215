"""The optimality conditions on one active set, linearised and factorised.

With A = [I; J], the unknowns are a step p and the multipliers' changes q, over the limits:

    H p + A'q = top,    (A p)[active] = bottom[active],    q[~active] = 0.

The map from (top, bottom) to (p, q) is symmetric, so it is its own transpose.
"""

from typing import NamedTuple

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import joined, max_norm
from eqtr._linalg.curvature import scattered
from eqtr._linalg.kkt import Inertia, LinearAlgebra
from eqtr._model.model import Restriction
from eqtr._sensitivity.expansion import Derivatives
from eqtr._sensitivity.units import Units
from eqtr._types import Mask, Vector

REFINEMENTS = 6
MET, UNMET = 1e-14, 1e-7  # residuals, over the right side: of a solution, and of none
TRACE = 1e-7  # of a probe, which is what a sure unknown keeps of it
_TABLE = scattered(4099)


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
        here: Derivatives,
        active: Mask,
        units: Units,
        algebra: LinearAlgebra,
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
        top, self._free = diagonal[:n], None
        if here.fixed.any() and not here.fixed.all():  # so that the solve's analysis may fit
            self._free = free = ~here.fixed
            hessian, top = Restriction(free, square=True).of(hessian), top[free]
            jacobian = Restriction(free, square=False).of(jacobian)
        self.inertia = self._kkt.factor(Hessian(top.size, hessian), jacobian, top, diagonal[n:])

    @property
    def usable(self) -> bool:
        return self.inertia is Inertia.CORRECT

    def scaled(self, there: Derivatives) -> tuple[SparseMatrix, SparseMatrix]:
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
            scale = None if lenient else max_norm(bottom * self.active / self.units.limits)
            step, change = np.split(self._refined(np.concatenate(sides), scale), [n])
        step *= self._columns
        change *= self._multiplier_scale
        multipliers = joined(0.0, n, change, change.size)
        if held.size:
            step[held] = moves
            forces = here.curvature(step)[held] + here.jacobian.transpose_dot(change)[held]
            multipliers[held] = top[held] - forces
        return Step(step, multipliers)

    def fit(self, top: Vector) -> Vector:
        """The constraints' multipliers from the shifted matrix as it is."""
        change = self._substitute(top * self._slope_scale, np.zeros(self._rows.size))[1]
        return change * self._multiplier_scale

    def values(self, step: Vector) -> Vector:
        return np.concatenate([step, self.here.jacobian.dot(step)])

    def size(self, step: Step) -> float:
        limits, objective = self.units
        return max(
            max_norm(step.x / limits[: self.n]), max_norm(step.multipliers * limits) / objective
        )

    def drift(self, there: Derivatives, enough: float) -> float:
        """How much the solutions change with the matrix of `there`: the largest eigenvalue of
        inverse(K) (K' - K), which no units change. One below `enough` is only a rough bound."""
        other, vector = self.scaled(there), probe(self.solved.size) * self.solved
        growth = 0.0
        for _ in range(3):
            vector = self._inverse(_product(other, vector) - _product(self._matrix, vector))
            growth = max_norm(vector)
            if growth <= enough:
                break
            vector /= growth
        return growth

    def null_vector(self, variant: int, *, rigid: bool = False) -> Vector:
        """In the matrix's units. If `rigid`, the variables' shift counts as their curvature."""
        assert self.shift is not None
        shift = np.concatenate([np.zeros(self.n), self.shift[self.n :]]) if rigid else self.shift
        null = self._null_part(probe(shift.size, variant), shift)
        null[abs(null) < TRACE * max(1.0, max_norm(null))] = 0.0
        return null

    def null_space(self, *, rigid: bool = False) -> tuple[Mask, Mask]:
        """The variables and the multipliers that the shift decides, rather than the matrix."""
        n, jacobian = self.n, self.here.jacobian
        x, multipliers = np.zeros(n, bool), np.zeros(self.solved.size, bool)
        for variant in (1, 2):  # one probe may miss an entry by chance
            null = self.null_vector(variant, rigid=rigid)
            step, change = null[:n] * self._columns, null[n:] * self._multiplier_scale
            forces = self.here.curvature(step) + jacobian.transpose_dot(change)
            terms = jacobian.magnitudes().transpose_dot(abs(change))
            x |= step != 0
            multipliers[:n] |= self.active[:n] & (abs(forces) > TRACE * terms)
            multipliers[n:] |= change != 0
        return x, multipliers

    def _substitute(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        solution = self._kkt.solve(top if self._free is None else top[self._free], bottom)
        if solution is None:
            raise NoSolutionError
        if self._free is None:
            return solution
        step = np.zeros(self.n)
        step[self._free] = solution[0]
        return step, solution[1]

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

    def _refined(self, side: Vector, scale: float | None) -> Vector:
        """`scale` is the size of the data in the side, or None if it need not be met."""
        assert self.shift is not None
        solution, residual, size = np.zeros(side.size), side, max_norm(side)
        for _ in range(REFINEMENTS):
            solution += self._inverse(residual)
            before, residual = max_norm(residual), side - _product(self._matrix, solution)
            if not 1e-15 * size < max_norm(residual) < 0.5 * before:
                break
        if scale is not None and max_norm(residual) <= MET * size:
            return solution
        sure = solution - self._null_part(solution, self.shift)
        if scale is not None:
            # The matrix's own error, which the shift bounds, leaves a little in the null space.
            scale, reach = max(scale, size), max_norm(sure)
            excused = UNMET * scale + np.minimum(self.shift, 1e-4) * min(reach, 10 * scale)
            if (abs(residual) > excused).any():
                raise NoSolutionError
        return sure


def probe(size: int, variant: int = 0) -> Vector:
    """`scattered`, which is slow to make, from a table that repeats."""
    return np.resize(np.roll(_TABLE, 1000 * variant) if variant else _TABLE[:size], size)


def _product(matrix: tuple[SparseMatrix, SparseMatrix], vector: Vector) -> Vector:
    hessian, jacobian = matrix
    step, change = vector[: hessian.rows], vector[hessian.rows :]
    top = Hessian(step.size, hessian).dot(step) + jacobian.transpose_dot(change)
    return np.concatenate([top, jacobian.dot(step)])
