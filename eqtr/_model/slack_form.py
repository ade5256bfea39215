"""A model with a slack for each inequality: c(x) - s = 0, and bounds on (x, s)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import clipped, joined, less_at, taken
from eqtr._model.curvature import Curvature
from eqtr._model.model import Model, Point
from eqtr._types import Vector


class SlackForm:
    """Extends a point's derivatives to the variables (x, s). Bounds stay out of the Jacobian."""

    slacks: int
    size: int

    def __init__(self, model: Model, curvature: Curvature) -> None:
        self._model, self._curvature = model, curvature
        self.rows = model.inequalities
        self.slacks = self.rows.size
        self.size = model.n + self.slacks
        self.lower, self.upper = model.lower, model.upper
        if self.slacks:
            self.lower = self.with_rows(model.lower, model.constraint_lower)
            self.upper = self.with_rows(model.upper, model.constraint_upper)
        self._jacobian: SparseMatrix | None = None
        self._jacobian_source: SparseMatrix | None = None
        self._hessian: SparseMatrix | None = None
        self._hessian_source: SparseMatrix | None = None

    def variables(self, point: Point) -> Vector:
        """(x, s), with each slack as near its constraint as its bounds allow."""
        if not self.slacks:
            return point.x
        return clipped(self.with_rows(point.x, point.constraints), self.lower, self.upper)

    def residual(self, point: Point, variables: Vector) -> Vector:
        if not self.slacks:
            return point.constraints
        return less_at(point.constraints, self.rows, variables)

    def pad(self, vector: Vector) -> Vector:
        return joined(vector, self._model.n, 0.0, self.slacks) if self.slacks else vector

    def jacobian(self, point: Point) -> SparseMatrix:
        jacobian = point.jacobian
        if not self.slacks:
            return jacobian
        like = self._jacobian if jacobian.same_pattern(self._jacobian_source) else None
        extended = jacobian.with_slacks(self._model.equality, like)
        if like is None:
            self._jacobian_source, self._jacobian = jacobian.zeroed(), extended.zeroed()
        return extended

    def hessian(self, point: Point, multipliers: Vector, weight: float = 1.0) -> Hessian:
        return self.extended(self._curvature.hessian(point, multipliers, weight))

    def extended(self, inner: Hessian) -> Hessian:
        if not self.slacks:
            return inner
        product, basis = inner.product, inner.basis
        return Hessian(
            self.size,
            None if inner.lower is None else self._extended(inner.lower),
            None if inner.diagonal is None else self.pad(inner.diagonal),
            None if basis is None else np.hstack([basis, np.zeros((len(basis), self.slacks))]),
            inner.weights,
            None if product is None else partial(self._padded_product, product),
        )

    def hessian_pattern(self, point: Point) -> SparseMatrix | None:
        pattern = self._curvature.pattern(point)
        return self._extended(pattern) if pattern is not None and self.slacks else pattern

    def lengths(self, point: Point, own: Vector) -> Vector:
        """Those of x, then the most that each inequality changes over them, or one."""
        if not self.slacks:
            return own
        rows = point.jacobian.magnitudes().dot(own)
        return self.with_rows(own, rows + (rows == 0))

    def with_rows(self, own: Vector, of_rows: Vector) -> Vector:
        """A vector on (x, s), from one on x and one on all the rows."""
        return joined(own, self._model.n, taken(of_rows, self.rows), self.slacks)

    def _padded_product(self, product: Callable[[Vector], Vector], vector: Vector) -> Vector:
        return self.pad(product(vector[: self._model.n]))

    def _extended(self, lower: SparseMatrix) -> SparseMatrix:
        if self._hessian is None or not lower.same_pattern(self._hessian_source):
            self._hessian_source = pattern = lower.zeroed()
            self._hessian = pattern.widened(self.size)
        return self._hessian.with_values(lower.values)
