"""The Hessian of a model's Lagrangian: the user's as far as it goes, and secants for the rest."""

import numpy as np

from eqtr._derivatives.quasi_newton import QuasiNewton
from eqtr._functions.hessians import Hessians
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import all_finite, max_norm
from eqtr._model.model import Model, Point
from eqtr._types import Vector


class Curvature:
    """
    Attributes:
        is_known: The user gives some second derivatives, or asks for differences.
        is_quasi_newton: Secants stand in for some or all of them.
        is_factorable: It is not known through products alone.
    """

    def __init__(self, model: Model, hessians: Hessians, kind: str, memory: int | None) -> None:
        """`kind` and `memory` are the options for the secants."""
        self._model, self._hessians = model, hessians
        self._kind, self._memory = kind if kind in ("sr1", "dfp") else "bfgs", memory
        self.is_known = hessians.source != "none"
        self.is_quasi_newton = bool(hessians.lacks_objective or np.any(hessians.lacks_rows))
        self.is_factorable = hessians.source != "product"
        self._pattern: SparseMatrix | None = None
        self._secants: dict[bool, tuple[QuasiNewton, Point]] = {}

    def hessian(self, point: Point, multipliers: Vector, weight: float = 1.0) -> Hessian:
        """The Hessian of weight * f + y'c at a differentiated point, or what stands in for it.

        A quasi-Newton part learns from each new point that it is asked about.
        """
        model, hessians, x = self._model, self._hessians, point.sample.x
        y, user_weight = model.user_factors(multipliers, weight)

        def product(vector: Vector) -> Vector:
            return model.scaled_slopes(hessians.product(x, y, user_weight, model.user_step(vector)))

        lower = None
        if hessians.source == "matrix":
            lower = self._scaled(hessians.matrix(x, y, user_weight))
        matrix_free = product if hessians.source == "product" else None
        if not self.is_quasi_newton:
            return Hessian(model.n, lower, product=matrix_free)
        rest = self._secant_hessian(point, multipliers, weight)
        return Hessian(model.n, lower, rest.diagonal, rest.basis, rest.weights, matrix_free)

    def pattern(self, point: Point) -> SparseMatrix | None:
        """Zeros in the places of `hessian(...).lower`, for systems that share its analysis."""
        hessians = self._hessians
        if self._pattern is None and hessians.source == "matrix":
            lower = hessians.declared_pattern
            self._scaled(lower or hessians.matrix(point.sample.x, np.ones(self._model.m), 1.0))
        return self._pattern and self._pattern.with_values(np.zeros(self._pattern.values.size))

    def forget(self) -> None:
        self._secants.clear()

    def new_secants(self, kind: str | None = None) -> QuasiNewton:
        """For a method that keeps pairs of its own."""
        return QuasiNewton(self._model.n, kind or self._kind, self._memory)

    def _scaled(self, lower: SparseMatrix) -> SparseMatrix:
        lower = self._model.scaled_hessian(lower)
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
                y = multipliers * self._hessians.lacks_rows
                change = point.jacobian.transpose_dot(y) - last.jacobian.transpose_dot(y)
                if self._hessians.lacks_objective:
                    change += weight * (point.gradient - last.gradient)
                memory.update(step, change)
        else:
            memory = self.new_secants()
        self._secants[purpose] = memory, point
        return memory.hessian()
