"""A model with a slack for each inequality: c(x) - s = 0, and bounds on (x, s)."""

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import joined
from eqtr._model.curvature import Curvature
from eqtr._model.model import Model, Point
from eqtr._types import Vector


class SlackForm:
    """Extends a point's derivatives to the variables (x, s). Bounds stay out of the Jacobian."""

    def __init__(self, model: Model, curvature: Curvature) -> None:
        self._model, self._curvature = model, curvature
        self.rows = (~model.equality).nonzero()[0]
        self.slacks = self.rows.size
        self.size = model.n + self.slacks
        self.lower, self.upper = model.lower, model.upper
        if self.slacks:
            self.lower = np.concatenate([model.lower, model.constraint_lower[self.rows]])
            self.upper = np.concatenate([model.upper, model.constraint_upper[self.rows]])
        self._jacobian: SparseMatrix | None = None
        self._jacobian_source: SparseMatrix | None = None
        self._hessian_source: SparseMatrix | None = None

    def variables(self, point: Point) -> Vector:
        """(x, s), with each slack as near its constraint as its bounds allow."""
        if not self.slacks:
            return point.x
        whole = np.concatenate([point.x, point.constraints[self.rows]])
        return np.minimum(np.maximum(whole, self.lower), self.upper)

    def residual(self, point: Point, variables: Vector) -> Vector:
        if not self.slacks:
            return point.constraints
        residual = point.constraints.copy()
        residual[self.rows] -= variables[self._model.n :]
        return residual

    def pad(self, vector: Vector) -> Vector:
        return joined(vector, self._model.n, 0.0, self.slacks) if self.slacks else vector

    def jacobian(self, point: Point) -> SparseMatrix:
        jacobian = point.jacobian
        if not self.slacks:
            return jacobian
        known = self._jacobian_source is not None and self._jacobian_source.same_pattern(jacobian)
        self._jacobian = jacobian.with_slacks(
            self._model.equality, self._jacobian if known else None
        )
        self._jacobian_source = jacobian
        return self._jacobian

    def hessian(self, point: Point, multipliers: Vector, weight: float = 1.0) -> Hessian:
        inner = self._curvature.hessian(point, multipliers, weight)
        if not self.slacks:
            return inner
        n, product, basis = self._model.n, inner.product, inner.basis
        return Hessian(
            self.size,
            None if inner.lower is None else self._extended(inner.lower),
            None if inner.diagonal is None else self.pad(inner.diagonal),
            None if basis is None else np.hstack([basis, np.zeros((len(basis), self.slacks))]),
            inner.weights,
            None if product is None else lambda vector: self.pad(product(vector[:n])),
        )

    def hessian_pattern(self, point: Point) -> SparseMatrix | None:
        pattern = self._curvature.pattern(point)
        return self._extended(pattern) if pattern is not None and self.slacks else pattern

    def _extended(self, lower: SparseMatrix) -> SparseMatrix:
        if self._hessian_source is None or not self._hessian_source.same_pattern(lower):
            starts = np.concatenate([lower.indptr, np.full(self.slacks, lower.indices.size)])
            self._hessian = SparseMatrix(self.size, starts, lower.indices, lower.values)
            self._hessian_source = lower
        return self._hessian.with_values(lower.values)
