"""The scaled problem in its free variables: all that a method sees of the user's."""

import numpy as np

from eqtr._functions.evaluator import Evaluator
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.bounds import centred_limits, distance_outside, places_of
from eqtr._kernels.basics.patterns import restricted
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import (
    axpy,
    clipped,
    equal,
    filled,
    max_norm,
    product,
    quotient,
    taken,
    times,
)
from eqtr._model.scaling import Scaling
from eqtr._types import EPSILON, Indices, Mask, Vector


class Point:
    """Scaled values at one x. `gradient` and `jacobian` exist after `Model.differentiate`."""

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

    n: int
    m: int
    objective_scale: float
    _signed_scale: float
    _rows_scaled: bool
    _multipliers_scaled: bool
    _shifted: bool

    def __init__(self, evaluator: Evaluator, scaling: Scaling) -> None:
        self._evaluator, limits = evaluator, evaluator.limits
        self.scaling = scaling
        self.objective_scale, self.row_scale, self._units = scaling
        self._signed_scale = evaluator.sign * scaling.objective
        self._rows_scaled = not equal(scaling.rows, filled(evaluator.m, 1.0))
        self._multiplier_scale = times(1 / self._signed_scale, scaling.rows)
        self._multipliers_scaled = self._rows_scaled or self._signed_scale != 1

        self._step_bound: tuple[Vector, float] | None = None
        self._fixed = limits.lower
        self._free: Indices | None = None
        if limits.free_count < evaluator.n:
            self._free = places_of(limits.free)
            self._jacobian_part = Restriction(limits.free, square=False)
            self._hessian_part = Restriction(limits.free, square=True)
        self.lower, self.upper = self.from_user(limits.lower), self.from_user(limits.upper)
        self.n, self.m = self.lower.size, evaluator.m

        self.equality, self.kept = limits.equality, limits.kept
        self.inequalities = limits.inequalities  # their rows
        self._target, self.constraint_lower, self.constraint_upper = centred_limits(
            limits.constraint_lower, limits.constraint_upper, scaling.rows
        )
        self._shifted = max_norm(self._target) > 0

    def evaluate(self, x: Vector) -> Point | None:
        """f and c at an x within the bounds, or None where they are undefined."""
        whole = self._spread(x, self._fixed)
        if self._step_bound and max_norm(whole - self._step_bound[0]) > self._step_bound[1]:
            return None
        sample = self._evaluator.sample(whole)
        return None if sample is None else self._point(x, sample)

    def bound_steps(self, origin: Point, length: float | None) -> None:
        """Treat every point further from the origin as undefined. `length` is the user's."""
        self._step_bound = (origin.sample.x, (1 + EPSILON**0.5) * length) if length else None

    def differentiate(self, point: Point, aside: bool = False) -> bool:
        """Add the first derivatives to the point. False where they are undefined."""
        sample = point.sample
        if not self._evaluator.differentiate(sample, aside):
            return False
        gradient, jacobian = self.scaled_slopes(sample.gradient), sample.jacobian
        if self._free is not None:
            jacobian = self._jacobian_part.of(jacobian)
        if self._rows_scaled or self._units is not None:
            jacobian = jacobian.scaled(self.row_scale, self._units)
        if self._signed_scale != 1:
            gradient = times(self._signed_scale, gradient)
        point.gradient, point.jacobian = gradient, jacobian
        return True

    def violation(self, point: Point) -> Vector:
        """How far each constraint lies above (+) or below (-) its limits."""
        values = point.constraints
        return axpy(values, -1.0, clipped(values, self.constraint_lower, self.constraint_upper))

    def violation_norm(self, point: Point) -> float:
        return distance_outside(point.constraints, self.constraint_lower, self.constraint_upper)

    def adopt(self, sample: Sample) -> Point:
        """The point of a differentiated sample."""
        point = self._point(self.from_user(sample.x), sample)
        self.differentiate(point)
        return point

    def user_multipliers(self, multipliers: Vector) -> Vector:
        scaled = self._multipliers_scaled
        return product(multipliers, self._multiplier_scale) if scaled else multipliers

    def scaled_multipliers(self, multipliers: Vector) -> Vector:
        return quotient(multipliers, self._multiplier_scale)

    def user_factors(self, multipliers: Vector, weight: float) -> tuple[Vector, float]:
        """The factors of the user's c and f in this model's weight * f + y'c."""
        y = product(multipliers, self.row_scale) if self._rows_scaled else multipliers
        return y, weight * self._signed_scale

    def scaled_bound_multipliers(self, multipliers: Vector) -> Vector:
        return times(self._signed_scale, self.scaled_slopes(multipliers))

    def scaled_slopes(self, slopes: Vector) -> Vector:
        free = slopes if self._free is None else taken(slopes, self._free)
        return free if self._units is None else product(free, self._units)

    def scaled_hessian(self, lower: SparseMatrix) -> SparseMatrix:
        free = lower if self._free is None else self._hessian_part.of(lower)
        return free if self._units is None else free.scaled(self._units, self._units)

    def user_step(self, step: Vector) -> Vector:
        return self._spread(step, np.zeros(self._fixed.size))

    def scaled_length(self, length: float) -> float:
        """A radius that lets no variable move further than this, in the user's units."""
        return length if self._units is None else length / max_norm(self._units)

    def from_user(self, x: Vector) -> Vector:
        free = x if self._free is None else taken(x, self._free)
        return free if self._units is None else quotient(free, self._units)

    def _spread(self, vector: Vector, fixed: Vector) -> Vector:
        if self._units is not None:
            vector = product(vector, self._units)
        if self._free is None:
            return vector
        whole = fixed.copy()
        whole[self._free] = vector
        return whole

    def _point(self, x: Vector, sample: Sample) -> Point:
        constraints = sample.constraints
        if self._shifted:
            constraints = axpy(constraints, -1.0, self._target)
        if self._rows_scaled:
            constraints = product(constraints, self.row_scale)
        return Point(x, self._signed_scale * sample.objective, constraints, sample)


class Restriction:
    """Drops the columns of fixed variables, and their rows too if `square`."""

    def __init__(self, free: Mask, *, square: bool) -> None:
        self._free, self._square = free, square
        self._source: SparseMatrix | None = None
        self._part: SparseMatrix | None = None

    def of(self, matrix: SparseMatrix) -> SparseMatrix:
        like = self._part if matrix.same_pattern(self._source) else None
        part = restricted(matrix, self._free, self._square, like)
        if like is None:
            self._source, self._part = matrix.zeroed(), part.zeroed()
        return part
