"""The scaled problem in its free variables: all that a method sees of the user's."""

import numpy as np

from eqtr._check.conditions import Check
from eqtr._derivatives.quasi_newton import QuasiNewton
from eqtr._kernels.hessian import Hessian
from eqtr._kernels.optimality import Errors
from eqtr._kernels.sparse import SparseMatrix
from eqtr._kernels.vectors import all_finite, max_norm
from eqtr._linalg.kkt import Algebra
from eqtr._model.sample import Sample, Sampler
from eqtr._model.scaling import Scaling
from eqtr._options import Options
from eqtr._types import Indices, Mask, Vector


class Point:
    """Scaled values at one x. `gradient` and `jacobian` exist after `Model.differentiate`."""

    __slots__ = ("constraints", "gradient", "jacobian", "objective", "sample", "x")
    gradient: Vector
    jacobian: SparseMatrix

    def __init__(self, x: Vector, objective: float, constraints: Vector, sample: Sample) -> None:
        self.x, self.objective, self.constraints, self.sample = x, objective, constraints, sample

    def lagrangian_gradient(self, multipliers: Vector) -> Vector:
        return self.gradient + self.jacobian.transpose_dot(multipliers)


class Model:
    """Minimise f(x) with constraint_lower <= c(x) <= constraint_upper and lower <= x <= upper.

    The Lagrangian is f + y'c. An equality's right-hand side is part of c, so its limits are zero.
    Never change an x or multipliers after handing them over, nor any array of a `Point`.
    """

    def __init__(
        self, sampler: Sampler, scaling: Scaling, check: Check, algebra: Algebra, options: Options
    ) -> None:
        problem, evaluator = sampler.problem, sampler.evaluator
        self.sampler, self.check, self.algebra = sampler, check, algebra
        self.options, self.scaling = options, scaling
        self.objective_scale = scaling.objective
        self._signed_scale = -scaling.objective if problem.maximize else scaling.objective
        self.row_scale, self._units = scaling.rows, scaling.variables
        self._rows_scaled = max_norm(scaling.rows - 1) > 0
        self._multiplier_scale = scaling.rows / self._signed_scale
        self._multipliers_scaled = self._rows_scaled or self._signed_scale != 1

        self._free: Indices | None = None
        if sampler.free is not None:
            self._free = sampler.free.nonzero()[0]
            self._jacobian_part = _Restriction(sampler.free, square=False)
            self._hessian_part = _Restriction(sampler.free, square=True)
        self.lower, self.upper = self.from_user(problem.lower), self.from_user(problem.upper)
        self.n, self.m = self.lower.size, evaluator.m

        self.equality: Mask = evaluator.constraint_lower == evaluator.constraint_upper
        self._target = np.where(self.equality, evaluator.constraint_lower, 0.0)
        self._shifted = max_norm(self._target) > 0
        self.constraint_lower = (evaluator.constraint_lower - self._target) * scaling.rows
        self.constraint_upper = (evaluator.constraint_upper - self._target) * scaling.rows

        hints = problem._hints
        known = evaluator.hessian_source != "none"
        given = known and options.hessian != "finite-difference"
        self._unknown_objective = not known or (given and not hints.objective_hessian_known)
        self._unknown_rows: Mask | bool = not known
        self.is_quasi_newton = self._unknown_objective
        if given and hints.constraint_hessians_known is not None:
            self._unknown_rows = ~hints.constraint_hessians_known
            self.is_quasi_newton |= bool(self._unknown_rows.any())
        self.has_second_derivatives = known
        self.hessian_is_factorable = evaluator.hessian_source != "product"
        self._pattern: SparseMatrix | None = None
        self._secants: dict[bool, tuple[QuasiNewton, Point]] = {}

    def evaluate(self, x: Vector) -> Point | None:
        """f and c at an x within the bounds, or None where they are undefined."""
        sample = self.sampler.take(self._to_user(x))
        return None if sample is None else self._point(x, sample)

    def differentiate(self, point: Point) -> bool:
        """Add the first derivatives to the point. False where they are undefined."""
        sample = point.sample
        if not self.sampler.differentiate(sample):
            return False
        gradient, jacobian = sample.gradient, sample.jacobian
        if self._free is not None:
            gradient, jacobian = gradient[self._free], self._jacobian_part.of(jacobian)
        if self._units is not None:
            gradient = gradient * self._units
        if self._rows_scaled or self._units is not None:
            jacobian = jacobian.scaled(self.row_scale, self._units)
        if self._signed_scale != 1:
            gradient = self._signed_scale * gradient
        point.gradient, point.jacobian = gradient, jacobian
        return True

    def hessian(self, point: Point, multipliers: Vector, weight: float = 1.0) -> Hessian:
        """The Hessian of weight * f + y'c at a differentiated point, or what stands in for it.

        A quasi-Newton part learns from each new point that it is asked about.
        """
        evaluator, x = self.sampler.evaluator, point.sample.x
        y = multipliers * self.row_scale if self._rows_scaled else multipliers
        user_weight = weight * self._signed_scale

        def product(vector: Vector) -> Vector:
            direction = self._spread(vector, np.zeros(x.size))
            result = evaluator.hessian_product(x, y, user_weight, direction)
            if self._free is not None:
                result = result[self._free]
            return result if self._units is None else result * self._units

        lower = None
        if evaluator.hessian_source == "matrix":
            lower = self._restricted(evaluator.hessian(x, y, user_weight))
        matrix_free = product if evaluator.hessian_source == "product" else None
        if not self.is_quasi_newton:
            return Hessian(self.n, lower, product=matrix_free)
        rest = self._secant_hessian(point, multipliers, weight)
        return Hessian(self.n, lower, rest.diagonal, rest.basis, rest.weights, matrix_free)

    def hessian_pattern(self, point: Point) -> SparseMatrix | None:
        """Zeros in the places of `hessian(...).lower`, for systems that share its analysis."""
        evaluator = self.sampler.evaluator
        if self._pattern is None and evaluator.hessian_source == "matrix":
            lower = evaluator.declared_hessian_pattern
            self._restricted(lower or evaluator.hessian(point.sample.x, np.ones(self.m), 1.0))
        return self._pattern and self._pattern.with_values(np.zeros(self._pattern.values.size))

    def forget_curvature(self) -> None:
        self._secants.clear()

    def errors(self, point: Point, multipliers: Vector) -> Errors:
        return self.check.measure(point.sample, self.user_multipliers(multipliers))

    def violation(self, point: Point) -> Vector:
        """How far each constraint lies above (+) or below (-) its limits."""
        values = point.constraints
        return values - np.minimum(np.maximum(values, self.constraint_lower), self.constraint_upper)

    def adopt(self, sample: Sample) -> Point:
        """The point of a differentiated sample."""
        point = self._point(self.from_user(sample.x), sample)
        self.differentiate(point)
        return point

    def user_multipliers(self, multipliers: Vector) -> Vector:
        return multipliers * self._multiplier_scale if self._multipliers_scaled else multipliers

    def scaled_multipliers(self, multipliers: Vector) -> Vector:
        return multipliers / self._multiplier_scale

    def scaled_bound_multipliers(self, multipliers: Vector) -> Vector:
        scaled = self._signed_scale * (
            multipliers if self._free is None else multipliers[self._free]
        )
        return scaled if self._units is None else scaled * self._units

    def from_user(self, x: Vector) -> Vector:
        free = x if self._free is None else x[self._free]
        return free if self._units is None else free / self._units

    def _to_user(self, x: Vector) -> Vector:
        return self._spread(x, self.sampler.problem.lower)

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

    def _restricted(self, lower: SparseMatrix) -> SparseMatrix:
        if self._free is not None:
            lower = self._hessian_part.of(lower)
        if self._units is not None:
            lower = lower.scaled(self._units, self._units)
        if not all_finite(lower.values):  # first-order steps can still leave such a point
            lower = lower.with_values(np.where(np.isfinite(lower.values), lower.values, 0.0))
        self._pattern = lower
        return lower

    def _secant_hessian(self, point: Point, multipliers: Vector, weight: float) -> Hessian:
        purpose = weight == 0  # seeking feasibility alone is another function, with its own memory
        if purpose in self._secants:
            memory, last = self._secants[purpose]
            step = point.x - last.x
            if max_norm(step) > 0:
                y = multipliers * self._unknown_rows
                change = point.jacobian.transpose_dot(y) - last.jacobian.transpose_dot(y)
                if self._unknown_objective:
                    change += weight * (point.gradient - last.gradient)
                memory.update(step, change)
        else:
            kind = self.options.hessian if self.options.hessian in ("sr1", "dfp") else "bfgs"
            memory = QuasiNewton(self.n, kind, self.options.memory)
        self._secants[purpose] = memory, point
        return memory.hessian()


class _Restriction:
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
            self._kept = kept.nonzero()[0]
            starts = np.searchsorted(self._kept, matrix.indptr)
            if self._square:
                starts = starts[np.append(free, True)]
            columns = (np.cumsum(free) - 1)[matrix.indices[self._kept]]
            self._part = SparseMatrix(int(free.sum()), starts, columns, np.zeros(columns.size))
            self._source = matrix
        return self._part.with_values(matrix.values[self._kept])
