"""The Hessian of a model's Lagrangian: the user's as far as it goes, and secants for the rest."""

from collections.abc import Iterator
from copy import copy
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from eqtr._functions.hessians import Hessians
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import all_finite, max_norm
from eqtr._model.model import Model, Point
from eqtr._types import Vector

if TYPE_CHECKING:
    from eqtr._derivatives.quasi_newton import QuasiNewton
    from eqtr._derivatives.sparse_secants import SparseSecants

SMALL = 100  # variables, up to which a dense quasi-Newton matrix learns fast enough

Secants: TypeAlias = "QuasiNewton | SparseSecants"


class SecantOptions(NamedTuple):
    kind: str
    memory: int | None
    may_use_pattern: bool
    earlier: "Secants | None"  # what another solve has learnt, in the same units


class Curvature:
    """
    Attributes:
        is_known: The user gives some second derivatives, or asks for differences.
        is_quasi_newton: Secants stand in for some or all of them.
        is_factorable: It is not known through products alone.
    """

    is_known: bool
    is_quasi_newton: bool
    is_factorable: bool

    def __init__(self, model: Model, hessians: Hessians, secants: SecantOptions) -> None:
        self._model, self._hessians, self._options = model, hessians, secants
        self.is_known = hessians.source != "none"
        self.is_quasi_newton = hessians.lacks_objective or (
            hessians.lacks_rows is not False and bool(np.any(hessians.lacks_rows))
        )
        self.is_exact = not (self.is_quasi_newton or hessians.differenced)
        self.is_factorable = hessians.source != "product"
        self._pattern: SparseMatrix | None = None
        # By purpose: seeking feasibility alone (True) is another function, with its own pairs.
        self._secants: dict[bool, tuple[Secants, list[Point]]] = {}
        if secants.earlier is not None and self.is_quasi_newton:
            self._secants[False] = copy(secants.earlier), []
        self._secant_pattern = self._usable_pattern()

    def hessian(self, point: Point, multipliers: Vector, weight: float = 1.0) -> Hessian:
        """The Hessian of weight * f + y'c at a differentiated point, or what stands in for it.

        A quasi-Newton part learns from each new point that it is asked about.
        """
        model, hessians, x = self._model, self._hessians, point.sample.x
        y, user_weight = model.user_factors(multipliers, weight)
        lower = None
        if hessians.source == "matrix":
            lower = self._scaled(hessians.matrix(x, y, user_weight))
        matrix_free = None if self.is_factorable else partial(self._product, x, y, user_weight)
        if not self.is_quasi_newton:
            return Hessian(model.n, lower, product=matrix_free)
        rest = self._secant_hessian(point, multipliers, weight)
        return Hessian(
            model.n, lower or rest.lower, rest.diagonal, rest.basis, rest.weights, matrix_free
        )

    def differenced(
        self, point: Point, y: Vector, sizes: Vector, unit: float, weight: float
    ) -> Hessian:
        """From differences of gradients around this point, which owe nothing to earlier ones."""
        from eqtr._derivatives.local_hessian import differenced_hessian

        model = self._model

        def slope(at: Point) -> Vector:
            return at.jacobian.transpose_dot(y, weight * at.gradient)

        def gradients(places: list[Vector]) -> Iterator[Vector]:
            for x in places:
                near = model.evaluate(x)
                defined = near is not None and model.differentiate(near, aside=True)
                yield slope(near) if near and defined else np.full(x.size, np.nan)

        bounds, value = (model.lower, model.upper), max(weight * abs(point.objective), unit)
        return differenced_hessian(gradients, point.x, slope(point), bounds, sizes, value)

    def pattern(self, point: Point) -> SparseMatrix | None:
        """Zeros in the places of `hessian(...).lower`, for systems that share its analysis."""
        hessians = self._hessians
        self._pattern = self._pattern or self._secant_pattern
        if self._pattern is None and hessians.source == "matrix":
            lower = hessians.declared_pattern
            self._scaled(lower or hessians.matrix(point.sample.x, np.ones(self._model.m), 1.0))
        return self._pattern and self._pattern.zeroed()

    def forget(self) -> None:
        self._secants.clear()

    def new_secants(self, kind: str | None = None) -> "QuasiNewton":
        """For a method that keeps pairs of its own."""
        from eqtr._derivatives.quasi_newton import QuasiNewton

        return QuasiNewton(self._model.n, kind or self._options.kind, self._options.memory)

    def _product(self, x: Vector, y: Vector, weight: float, vector: Vector) -> Vector:
        step = self._model.user_step(vector)
        return self._model.scaled_slopes(self._hessians.product(x, y, weight, step))

    def _scaled(self, lower: SparseMatrix) -> SparseMatrix:
        lower = self._model.scaled_hessian(lower)
        if not all_finite(lower.values):  # first-order steps can still leave such a point
            lower = lower.with_values(np.where(np.isfinite(lower.values), lower.values, 0.0))
        if not lower.same_pattern(self._pattern):
            self._pattern = lower.zeroed()
        return lower

    @property
    def learnt(self) -> "Secants | None":
        return self._secants[False][0] if False in self._secants else None

    def _usable_pattern(self) -> SparseMatrix | None:
        if self.is_known or not self._options.may_use_pattern or self._model.n <= SMALL:
            return None
        from eqtr._derivatives.sparse_secants import SparseSecants

        pattern = self._hessians.structure_pattern()
        pattern = pattern and self._model.scaled_hessian(pattern)
        return pattern if pattern and SparseSecants.suits(pattern) else None

    def _secant_hessian(self, point: Point, multipliers: Vector, weight: float) -> Hessian:
        from eqtr._derivatives.sparse_secants import SparseSecants

        purpose, pattern = weight == 0, self._secant_pattern
        if purpose not in self._secants:
            self._secants[purpose] = SparseSecants(pattern) if pattern else self.new_secants(), []
        secants, points = self._secants[purpose]
        if points and max_norm(point.x - points[0].x) == 0:
            return secants.hessian()
        points.insert(0, point)
        del points[1 + (secants.memory if isinstance(secants, SparseSecants) else 1) :]
        # Each pair is taken again with the latest multipliers.
        y, factor = multipliers * self._hessians.lacks_rows, weight * self._hessians.lacks_objective
        slopes = [factor * each.gradient + each.jacobian.transpose_dot(y) for each in points]
        steps = [new.x - old.x for new, old in pairwise(points)]
        changes = [new - old for new, old in pairwise(slopes)]
        if steps and isinstance(secants, SparseSecants):
            secants.fit(steps, changes)
        elif steps and not isinstance(secants, SparseSecants):
            secants.update(steps[0], changes[0])
        return secants.hessian()
