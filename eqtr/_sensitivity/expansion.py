"""The problem's first and second derivatives at a point, as those of a minimisation.

Throughout this package a *limit* is a variable's bounds or a constraint's, and a vector over the
limits has the variables first.
"""

from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from eqtr._derivatives.workers import Workers
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.hessians import Hessians
from eqtr._functions.parts import parts_of
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import all_finite
from eqtr._options import Options
from eqtr._problem import Problem
from eqtr._sensitivity.columns import Columns
from eqtr._types import Mask, Vector

_GIVEN, _LEFT_OUT = Options(hessian="exact"), Options(hessian="bfgs")


class Derivatives(NamedTuple):
    values: Vector  # x, then the constraints
    multipliers: Vector  # of the constraints
    gradient: Vector
    jacobian: SparseMatrix
    hessian: SparseMatrix  # the lower triangle of the Lagrangian's
    error_bound: (
        Vector | None
    )  # a bound on the error of the Lagrangian's gradient, if it is differenced
    undefined: Mask  # over the limits: variables with a derivative that is not finite, here zero
    fixed: Mask  # over the variables

    @property
    def x(self) -> Vector:
        return self.values[: self.gradient.size]

    def curvature(self, step: Vector) -> Vector:
        return Hessian(step.size, self.hessian).dot(step)


class Differentiator:
    """Calls the user's functions. `lower` and `upper` run over the limits."""

    def __init__(self, problem: Problem, x: Vector) -> None:
        self._problem = problem
        # A difference has to move a fixed variable, to tell what moving it would do.
        self._fixed, self._loosened = problem.lower == problem.upper, True
        loose = copy(problem)
        loose.lower = np.where(self._fixed, -np.inf, problem.lower)
        loose.upper = np.where(self._fixed, np.inf, problem.upper)
        self._prepare(loose, x)
        limits, self.sign = self._evaluator.limits, self._evaluator.sign
        self.lower = np.concatenate([problem.lower, limits.constraint_lower])
        self.upper = np.concatenate([problem.upper, limits.constraint_upper])

    def _prepare(self, problem: Problem, x: Vector) -> None:
        parts, given = parts_of(problem), problem.hessian or problem.hessian_product
        self._hessians = Hessians(problem, parts, _GIVEN if given else _LEFT_OUT)
        self._evaluator = Evaluator(problem, parts, self._hessians, Workers(None), x)
        self._evaluator.sharpen()
        self.differenced = not given
        if problem.hessian is None:
            self._columns = Columns(problem)

    def at(self, x: Vector, multipliers: Vector, sizes: Vector) -> Derivatives | None:
        """None where a constraint is undefined. Differences take steps in proportion to `sizes`."""
        if self._loosened and self._fixed.any():
            try:
                return self._at(x, multipliers, sizes)
            except (ArithmeticError, ValueError):  # a function may refuse the moved variable
                self._loosened = False
                self._prepare(self._problem, x)
        return self._at(x, multipliers, sizes)

    def _at(self, x: Vector, multipliers: Vector, sizes: Vector) -> Derivatives | None:
        evaluator = self._evaluator
        sample = Sample(x, np.nan, evaluator.constraints(x))  # the objective's value is not needed
        if not all_finite(sample.constraints):
            return None
        gradient, jacobian = self.sign * evaluator.gradient(x), evaluator.jacobian(x)
        sample.error_bounds = evaluator.error_bounds()
        error_bound, undefined = sample.error_bound(multipliers)[0], np.zeros(self.lower.size, bool)
        if not (self._loosened and all_finite(gradient)):
            undefined[: x.size] = ~np.isfinite(gradient) | (self._fixed & (not self._loosened))
            gradient[undefined[: x.size]] = 0.0
        if not all_finite(jacobian.values):
            jacobian = _without(jacobian, ~np.isfinite(jacobian.values), undefined)
        if self._hessians.source == "matrix":
            hessian = self._hessians.matrix(x, multipliers, self.sign)
        elif self.differenced:
            hessian = self._columns.of_slopes(sample, multipliers, self.sign, sizes)
        else:
            product = partial(self._hessians.product, x, multipliers, self.sign)
            hessian = self._columns.of_products(
                lambda points: [product(point - x) for point in points], x, sizes
            )
        if not all_finite(hessian.values):
            hessian = _finite_hessian(hessian, undefined)
        values = np.concatenate([x, sample.constraints])
        return Derivatives(
            values, multipliers, gradient, jacobian, hessian, error_bound, undefined, self._fixed
        )


def _without(matrix: SparseMatrix, bad: Mask, undefined: Mask) -> SparseMatrix:
    """Zeros for the bad entries, whose columns are marked in `undefined`."""
    undefined[matrix.indices[bad]] = True
    return matrix.with_values(np.where(bad, 0.0, matrix.values))


def _finite_hessian(lower: SparseMatrix, undefined: Mask) -> SparseMatrix:
    """An entry is blamed on a variable that is at fault already, and otherwise on both its own."""
    bad = ~np.isfinite(lower.values)
    rows, columns = lower.row_indices()[bad], lower.indices[bad]
    undefined[rows[rows == columns]] = True
    unexplained = ~(undefined[rows] | undefined[columns])
    undefined[rows[unexplained]] = undefined[columns[unexplained]] = True
    return lower.with_values(np.where(bad, 0.0, lower.values))
