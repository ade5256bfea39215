"""The scaled problem in its free variables: all that a method sees of the user's."""

import numpy as np

from eqtr._functions.evaluator import Evaluator
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import max_norm
from eqtr._kernels.check.around import distance_outside
from eqtr._model.scaling import Scaling
from eqtr._types import Indices, Mask, Vector


class Point:
    """Scaled values at one x. `gradient` and `jacobian` exist after `Model.differentiate`."""

    __slots__ = ("constraints", "gradient", "jacobian", "objective", "sample", "x")
    gradient: Vector
    jacobian: SparseMatrix

    def __init__(self, x: Vector, objective: float, constraints: Vector, sample: Sample) -> None:
        self.x, self.objective, self.constraints, self.sample = x, objective, constraints, sample

    def lagrangian_gradient(self, multipliers: Vector) -> Vector:
        return self.jacobian.transpose_dot(multipliers, self.gradient)


class Model:
    """Minimise f(x) with constraint_lower <= c(x) <= constraint_upper and lower <= x <= upper.

    The Lagrangian is f + y'c. An equality's right-hand side is part of c, so its limits are zero.
    Never change an x or multipliers after handing them over, nor any array of a `Point`.
    """

    def __init__(self, evaluator: Evaluator, scaling: Scaling) -> None:
        self._evaluator, limits = evaluator, evaluator.limits
        self.scaling = scaling
        self.objective_scale, self.row_scale, self._units = scaling
        self._signed_scale = evaluator.sign * scaling.objective
        self._rows_scaled = max_norm(scaling.rows - 1) > 0
        self._multiplier_scale = scaling.rows / self._signed_scale
        self._multipliers_scaled = self._rows_scaled or self._signed_scale != 1

        self._fixed = limits.lower
        self._free: Indices | None = None
        if limits.free_count < evaluator.n:
            self._free = limits.free.nonzero()[0]
            self._jacobian_part = Restriction(limits.free, square=False)
            self._hessian_part = Restriction(limits.free, square=True)
        self.lower, self.upper = self.from_user(limits.lower), self.from_user(limits.upper)
        self.n, self.m = self.lower.size, evaluator.m

        self.equality, self.kept = limits.equality, limits.kept
        self._target = np.where(self.equality, limits.constraint_lower, 0.0)
        self._shifted = max_norm(self._target) > 0
        self.constraint_lower = (limits.constraint_lower - self._target) * scaling.rows
        self.constraint_upper = (limits.constraint_upper - self._target) * scaling.rows

    def evaluate(self, x: Vector) -> Point | None:
        """f and c at an x within the bounds, or None where they are undefined."""
        sample = self._evaluator.sample(self._spread(x, self._fixed))
        return None if sample is None else self._point(x, sample)

    def differentiate(self, point: Point) -> bool:
        """Add the first derivatives to the point. False where they are undefined."""
        sample = point.sample
        if not self._evaluator.differentiate(sample):
            return False
        gradient, jacobian = self.scaled_slopes(sample.gradient), sample.jacobian
        if self._free is not None:
            jacobian = self._jacobian_part.of(jacobian)
        if self._rows_scaled or self._units is not None:
            jacobian = jacobian.scaled(self.row_scale, self._units)
        if self._signed_scale != 1:
            gradient = self._signed_scale * gradient
        point.gradient, point.jacobian = gradient, jacobian
        return True

    def violation(self, point: Point) -> Vector:
        """How far each constraint lies above (+) or below (-) its limits."""
        values = point.constraints
        return values - np.minimum(np.maximum(values, self.constraint_lower), self.constraint_upper)

    def violation_norm(self, point: Point) -> float:
        return distance_outside(point.constraints, self.constraint_lower, self.constraint_upper)

    def adopt(self, sample: Sample) -> Point:
        """The point of a differentiated sample."""
        point = self._point(self.from_user(sample.x), sample)
        self.differentiate(point)
        return point

    def user_multipliers(self, multipliers: Vector) -> Vector:
        return multipliers * self._multiplier_scale if self._multipliers_scaled else multipliers

    def scaled_multipliers(self, multipliers: Vector) -> Vector:
        return multipliers / self._multiplier_scale

    def user_factors(self, multipliers: Vector, weight: float) -> tuple[Vector, float]:
        """The factors of the user's c and f in this model's weight * f + y'c."""
        y = multipliers * self.row_scale if self._rows_scaled else multipliers
        return y, weight * self._signed_scale

    def scaled_bound_multipliers(self, multipliers: Vector) -> Vector:
        return self._signed_scale * self.scaled_slopes(multipliers)

    def scaled_slopes(self, slopes: Vector) -> Vector:
        free = slopes if self._free is None else slopes[self._free]
        return free if self._units is None else free * self._units

    def scaled_hessian(self, lower: SparseMatrix) -> SparseMatrix:
        free = lower if self._free is None else self._hessian_part.of(lower)
        return free if self._units is None else free.scaled(self._units, self._units)

    def user_step(self, step: Vector) -> Vector:
        return self._spread(step, np.zeros(self._fixed.size))

    def from_user(self, x: Vector) -> Vector:
        free = x if self._free is None else x[self._free]
        return free if self._units is None else free / self._units

    def _spread(self, vector: Vector, fixed: Vector) -> Vector:
        if self._units is not None:
            vector = vector * self._units
        if self._free is None:
            return vector
        whole = fixed.copy()
        whole[self._free] = vector
        return whole

    def _point(self, x: Vector, sample: Sample) -> Point:
        constraints = sample.constraints - self._target if self._shifted else sample.constraints
        if self._rows_scaled:
            constraints = constraints * self.row_scale
        return Point(x, self._signed_scale * sample.objective, constraints, sample)


class Restriction:
    """Drops the columns of fixed variables, and their rows too if `square`."""

    def __init__(self, free: Mask, *, square: bool) -> None:
        self._free, self._square = free, square
        self._source: SparseMatrix | None = None

    def of(self, matrix: SparseMatrix) -> SparseMatrix:
        if self._source is None or not self._source.same_pattern(matrix):
            free = self._free
            kept = free[matrix.indices]
            if self._square:
                kept &= np.repeat(free, np.diff(matrix.indptr))
            self._kept = kept  # a mask takes an eighth of the room of indices
            starts = np.searchsorted(kept.nonzero()[0], matrix.indptr)
            if self._square:
                starts = starts[np.append(free, True)]
            columns = (np.cumsum(free) - 1)[matrix.indices[self._kept]]
            self._part = SparseMatrix(int(free.sum()), starts, columns, np.zeros(columns.size))
        # Holding the latest of each keeps no earlier values alive.
        self._source, self._part = matrix, self._part.with_values(matrix.values[self._kept])
        return self._part
