"""The Lagrangian's Hessian where none is given: from products, or from differences."""

import numpy as np

from eqtr._derivatives.differences import Differences, Sampler
from eqtr._derivatives.groups import hessian_groups
from eqtr._derivatives.scheme import Scheme
from eqtr._functions.function import ConstraintBlock, Objective
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.patterns import from_entries
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._problem import Problem
from eqtr._types import EPSILON, Vector

STEP_RATIO = 0.6  # of every second matrix's steps, so that the errors of two differ


class Columns:
    """Reads them in groups, given a `hessian_structure`. Otherwise each takes its own calls."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._count = problem, 0
        self._differences = Differences(problem.lower, problem.upper)
        structure = problem.hessian_structure
        self._groups = hessian_groups(structure, self._differences.free) if structure else None

    def of_products(self, products: Sampler, x: Vector, lengths: Vector) -> SparseMatrix:
        """`products` are with each point's offset from x."""
        return self._matrix(products, x, "forward", 1e-3 * lengths, None)

    def of_slopes(self, sample: Sample, y: Vector, weight: float, lengths: Vector) -> SparseMatrix:
        """Central differences. A gradient that is not given is differenced with the same steps:
        those that suit it at a minimum are too short beside it."""
        problem, x = self._problem, sample.x
        self._count += 1
        steps = EPSILON ** (1 / 4 if sample.error_bounds else 1 / 3) * lengths
        steps *= STEP_RATIO ** (self._count % 2)
        scheme = Scheme("central", steps, absolute=True)
        objective = Objective(problem.objective, problem.gradient, x.size, scheme)
        objective.attach(self._differences, None)
        if y.size:
            assert problem.constraints is not None
            structure = problem.jacobian_structure
            rows = ConstraintBlock(problem.constraints, problem.jacobian, structure, y.size, scheme)
            rows.measure(x)
            rows.attach(self._differences, None)

        def slope(point: Vector) -> Vector:
            total = weight * objective.derivative_at(point, aside=True)
            if y.size:
                total += rows.derivative_at(point, aside=True).transpose_dot(y)
            return total

        noise = None
        if sample.error_bounds:
            parts = [
                error_bound.weighted(np.ones(1) if span is None else y[span]) / error_bound.gains
                for error_bound, span in sample.error_bounds
            ]
            noise = np.sum(parts, axis=0)
        return self._matrix(lambda points: map(slope, points), x, "central", steps, noise)

    def _matrix(
        self, sampler: Sampler, x: Vector, scheme: str, steps: Vector, noise: Vector | None
    ) -> SparseMatrix:
        """The lower triangle. `noise` is that of the values behind each differenced slope."""
        (centre,) = sampler([x])
        rows, columns, values, _, gains = self._differences.matrix(
            sampler, x, centre, scheme, steps, self._groups
        )
        if noise is not None:  # it would join what is apart
            values[abs(values) < noise[rows] * gains[rows] * gains[columns]] = 0.0
        shape, places = (x.size, x.size), (np.maximum(rows, columns), np.minimum(rows, columns))
        if self._groups is None:
            return from_entries(shape, *places, np.where(rows == columns, values, values / 2))
        total = from_entries(shape, *places, values)
        readings = from_entries(shape, *places, np.ones(values.size))
        return total.with_values(total.values / readings.values)
