"""The Hessian of the Lagrangian, or of some of its terms, from differences of gradients."""

from collections.abc import Callable
from functools import partial

import numpy as np

from eqtr._derivatives.differences import Differences
from eqtr._derivatives.groups import hessian_groups
from eqtr._functions.function import Function
from eqtr._functions.matrices import MatrixReader
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import EPSILON, Indices, Places, Vector

Terms = list[tuple[Function, float | Vector]]  # the objective's weight, or a block's multipliers


def _add_term(total: Vector, derivative: Vector | SparseMatrix, factor: float | Vector) -> None:
    with np.errstate(all="ignore"):
        if isinstance(derivative, SparseMatrix):
            total += derivative.transpose_dot(np.asarray(factor))
        else:
            total += factor * derivative


def _gradients(terms: Terms, points: list[Vector]) -> list[Vector]:
    totals: list[Vector] = [np.zeros(point.size) for point in points]
    for function, factor in terms:
        for total, derivative in zip(totals, function.derivatives(points), strict=True):
            _add_term(total, derivative, factor)
    return totals


class HessianDifferences:
    def __init__(self, differences: Differences, structure: Places | None) -> None:
        size = differences.free.size
        self._differences = differences
        self._groups = None if structure is None else hessian_groups(structure, differences.free)
        self._reader = MatrixReader("hessian", (size, size))
        # An entry that is seen from both of its columns is the mean of the two readings.
        self._once: Indices | None = None
        if self._groups is not None:
            rows, columns = self._groups[:2]
            keys = np.maximum(rows, columns) * size + np.minimum(rows, columns)
            keys, counts = np.unique(keys, return_counts=True)
            self._once = keys[counts == 1]

    def matrix(self, x: Vector, terms: Terms) -> SparseMatrix:
        """The lower triangle."""
        sample, gradient, step = self._setting(x, terms)
        free = self._differences.free
        rows, columns, values, *_ = self._differences.matrix(
            sample, x, gradient, "forward", step * self._differences.sizes(x), self._groups
        )
        rows, columns, values = rows[free[rows]], columns[free[rows]], values[free[rows]]
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        if self._once is None:
            once = rows == columns
        else:
            once = np.isin(rows * x.size + columns, self._once)
        return self._reader.entries(rows, columns, np.where(once, values, values / 2))

    def product(self, x: Vector, terms: Terms, vector: Vector) -> Vector:
        sample, gradient, step = self._setting(x, terms)
        return self._differences.along(sample, x, gradient, vector, step)

    def _setting(
        self, x: Vector, terms: Terms
    ) -> tuple[Callable[[list[Vector]], list[Vector]], Vector, float]:
        terms = [(function, factor) for function, factor in terms if np.any(factor)]
        gradient = np.zeros(x.size)
        for function, factor in terms:
            _add_term(gradient, function.derivative_at(x), factor)
        # A gradient that is itself a difference needs a longer step.
        error = max([EPSILON, *(function.error for function, _ in terms)])
        return partial(_gradients, terms), gradient, error**0.5
