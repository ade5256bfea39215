"""Every call of the user's functions in one solve, in the user's units and order."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from eqtr._derivatives.differences import Differences
from eqtr._derivatives.first_differences import Doubt, Scheme
from eqtr._derivatives.hessian_differences import HessianDifferences, Terms
from eqtr._derivatives.workers import Workers
from eqtr._kernels.hessian import Hessian
from eqtr._kernels.sparse import SparseMatrix
from eqtr._linalg.analysis import empty_matrix
from eqtr._model.callback import Callback, read_vector, same_point
from eqtr._model.functions import ConstraintBlock, Function, Objective
from eqtr._model.matrices import (
    MatrixSum,
    RowStack,
    StructureReader,
    SymmetricReader,
)
from eqtr._options import Options
from eqtr._problem import Hints, Problem, broadcast, check_indices
from eqtr._types import Vector

# Up to this size, a Hessian with no pattern is differenced column by column, so it can be
# factorised. Beyond it, differences give only products.
_MOST_COLUMNS = 200


@dataclass(frozen=True)
class SplitHints(Hints):
    """A problem that an interface put together, for one solve, from separate functions."""

    objective: Objective | None = None
    blocks: tuple[ConstraintBlock, ...] = ()
    # Terms whose Hessians are differenced, and added to what the Hessian callbacks give.
    differenced: tuple[Function, ...] = ()


class Evaluator:
    """The caller must change neither a result, nor an x after passing it.

    Attributes:
        hessian_source: "matrix", "product" (only `hessian_product` works) or "none".
        hessian_is_exact: Whether that Hessian is complete and not differenced.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem = problem
        self.n = problem.x0.size
        self._workers = Workers(options.workers)
        self._objective, self._blocks = _functions(problem)
        self._functions: list[Function] = [self._objective, *self._blocks]
        self._stack, self._sum = RowStack(), MatrixSum()
        self._matrix: Callback[SparseMatrix] | None = None
        self._product: Callback[Vector] | None = None
        self._differenced: list[Function] = []
        self._choose_hessian(options)
        self._latest: tuple[Vector, Vector, float, SparseMatrix] | None = None
        self._hessian_differences: HessianDifferences | None = None

    def prepare(self, x: Vector) -> None:
        """Learn the number of constraints, at a start inside the bounds."""
        problem = self._problem
        self._spans, self.m = [], 0
        for block in self._blocks:
            self._spans.append(slice(self.m, self.m + block.measure(x)))
            self.m = self._spans[-1].stop
        self.constraint_lower = np.full(self.m, problem.constraint_lower)
        self.constraint_upper = np.full(self.m, problem.constraint_upper)
        if problem.constraint_sizes is not None:
            problem.constraint_sizes = broadcast(
                "constraint_sizes", problem.constraint_sizes, self.m
            )
        if problem.jacobian_structure is not None:
            check_indices("jacobian_structure", problem.jacobian_structure, self.m, self.n)
        if self.m == 0:
            self._blocks, self._spans, self._functions = [], [], [self._objective]
            self._no_rows = empty_matrix(0, self.n)
        differences = None
        self._inexact = any(part.derivative is None for part in self._functions)
        if self._differenced or self._inexact:
            differences = Differences(problem.lower, problem.upper, self._workers.count)
            if self._differenced:
                structure = problem.hessian_structure
                self._hessian_differences = HessianDifferences(differences, structure)
        guard = None if problem._hints.keep_feasible is None else self._keeps_feasible
        self._objective.attach(differences, self._workers.map, guard)
        for block in self._blocks:
            block.attach(differences, self._workers.map)
        self._differences = differences

    def use_sizes(self, sizes: Vector) -> None:
        """The variables' typical sizes, for the steps of differenced second derivatives."""
        if self._differences is not None:
            self._differences.typical = np.where(sizes > 0, sizes, 1.0)

    def doubts(self) -> list[tuple[Doubt, slice | None]] | None:
        """Of the latest differenced derivatives, with their rows. None if one is not known."""
        found = []
        for function, span in zip(self._functions, [None, *self._spans], strict=True):
            if function.differences and function.differences.scheme.name != "complex":
                if function.differences.doubt is None:
                    return None
                found.append((function.differences.doubt, span))
        return found

    def objective(self, x: Vector) -> float:
        return self._objective.values.at(x)

    def gradient(self, x: Vector, *, aside: bool = False) -> Vector:
        return self._objective.derivative_at(x, aside=aside)

    def constraints(self, x: Vector) -> Vector:
        if len(self._blocks) == 1:
            return self._blocks[0].values.at(x)
        return np.concatenate([np.zeros(0), *(block.values.at(x) for block in self._blocks)])

    def jacobian(self, x: Vector, *, aside: bool = False) -> SparseMatrix:
        if len(self._blocks) == 1:
            return self._blocks[0].derivative_at(x, aside=aside)
        if not self._blocks:
            return self._no_rows
        return self._stack([block.derivative_at(x, aside=aside) for block in self._blocks])

    def hessian(self, x: Vector, y: Vector, weight: float) -> SparseMatrix:
        """The lower triangle of the Hessian of weight * f + y'c."""
        return self._kept_hessian(x, y, weight)

    def hessian_product(self, x: Vector, y: Vector, weight: float, v: Vector) -> Vector:
        product, differences = self._product, self._hessian_differences
        if self.hessian_source == "matrix" and (product is None or differences is not None):
            return Hessian(self.n, self._kept_hessian(x, y, weight)).dot(v)
        if product is not None:
            total = product.read(product.raw(x.copy(), y.copy(), float(weight), v.copy()))
        elif self._matrix is not None:
            total = Hessian(self.n, self._kept_hessian(x, y, weight)).dot(v)
        else:
            total = np.zeros(self.n)
        if differences is not None:
            total += differences.product(x, self._terms(y, weight), v)
        return total

    @property
    def declared_hessian_pattern(self) -> SparseMatrix | None:
        """The pattern of `hessian`, if it is known without a call."""
        reader = self._matrix.read if self._matrix is not None and not self._differenced else None
        return reader.pattern if isinstance(reader, StructureReader) else None

    @property
    def latest_hessian(self) -> tuple[SparseMatrix | None, float]:
        """The last Hessian of the Lagrangian, wherever that was, and the objective's weight."""
        latest = self._latest
        return (latest[3], abs(latest[2])) if latest and latest[2] else (None, 1.0)

    @property
    def nfev(self) -> int:
        return self._objective.values.calls

    @property
    def njev(self) -> int:
        """Gradients, given or differenced."""
        return self._objective.derivative_count

    @property
    def nhev(self) -> int:
        return sum(part.calls for part in (self._matrix, self._product) if part is not None)

    @property
    def callback_seconds(self) -> float:
        callbacks: list[Any] = [self._matrix, self._product]
        for function in self._functions:
            callbacks += [function.values, function.derivative]
        return sum(callback.seconds for callback in callbacks if callback is not None)

    @property
    def derivative_error(self) -> float:
        """About the relative error of the first derivatives."""
        return max([function.error for function in self._functions]) if self._inexact else 0.0

    def sharpen(self) -> bool:
        """Change forward differences to central ones. False if there are none.

        Each function also does so by itself, once the steps between its points are short.
        """
        return sum(function.sharpen() for function in self._functions) > 0

    def close(self) -> None:
        self._workers.close()
        for function in self._functions:
            function.mapper = None

    def _choose_hessian(self, options: Options) -> None:
        problem, hints = self._problem, self._problem._hints
        given = problem.hessian is not None or problem.hessian_product is not None
        if options.hessian == "exact" and not given:
            raise ValueError("hessian='exact' needs the problem's `hessian` or `hessian_product`.")
        if options.hessian in ("auto", "exact"):
            if problem.hessian is not None:
                self._matrix = Callback(problem.hessian, _hessian_reader(problem))
            if problem.hessian_product is not None:
                read = partial(read_vector, "hessian_product", self.n)
                self._product = Callback(problem.hessian_product, read)
            if isinstance(hints, SplitHints):
                self._differenced = list(hints.differenced)
        # A pattern with no Hessian asks for differences, provided that gradients are cheap.
        if options.hessian == "finite-difference" or (
            options.hessian == "auto"
            and not given
            and problem.hessian_structure is not None
            and all(function.derivative is not None for function in self._functions)
        ):
            self._differenced = self._functions
        columns_affordable = (
            problem.hessian_structure is not None
            or self.n <= _MOST_COLUMNS
            or options.step == "direct"
        )
        if self._matrix is None and self._product is None and not self._differenced:
            self.hessian_source = "none"
        elif (self._matrix is None and self._product is not None) or (
            self._differenced and not columns_affordable
        ):
            self.hessian_source = "product"
        else:
            self.hessian_source = "matrix"
        known = hints.constraint_hessians_known
        self.hessian_is_exact = (
            self.hessian_source != "none"
            and not self._differenced
            and hints.objective_hessian_known
            and (known is None or bool(known.all()))
        )

    def _kept_hessian(self, x: Vector, y: Vector, weight: float) -> SparseMatrix:
        latest = self._latest
        if latest and same_point(x, latest[0]) and weight == latest[2] and same_point(y, latest[1]):
            return latest[3]
        self._latest = latest = None
        parts = []
        if self._matrix is not None:
            parts.append(self._matrix.read(self._matrix.raw(x.copy(), y.copy(), float(weight))))
        if self._hessian_differences is not None and self.hessian_source == "matrix":
            parts.append(self._hessian_differences.matrix(x, self._terms(y, weight)))
        matrix = parts[0] if len(parts) == 1 else self._sum(parts)
        self._latest = (x, y.copy(), weight, matrix)
        return matrix

    def _terms(self, y: Vector, weight: float) -> Terms:
        factors: list[float | Vector] = [weight, *(y[span] for span in self._spans)]
        pairs = zip(self._functions, factors, strict=True)
        return [pair for pair in pairs if pair[0] in self._differenced]

    def _keeps_feasible(self, x: Vector) -> bool:
        guarded = self._problem._hints.keep_feasible
        assert guarded is not None
        for block, span in zip(self._blocks, self._spans, strict=True):
            if guarded[span].any():
                (values,) = block.values.each([x], None)
                lower, upper = self.constraint_lower[span], self.constraint_upper[span]
                if not ((lower <= values) & (values <= upper))[guarded[span]].all():
                    return False
        return True


def _functions(problem: Problem) -> tuple[Objective, list[ConstraintBlock]]:
    hints = problem._hints
    if isinstance(hints, SplitHints) and hints.objective is not None:
        return hints.objective, list(hints.blocks)
    objective = Objective(problem.objective, problem.gradient, problem.x0.size, Scheme())
    size = problem.constraint_lower.size if problem.constraint_lower.ndim else None
    if problem.constraints is None or size == 0:
        return objective, []
    structure = problem.jacobian_structure
    block = ConstraintBlock(problem.constraints, problem.jacobian, structure, size, Scheme())
    return objective, [block]


def _hessian_reader(problem: Problem) -> StructureReader | SymmetricReader:
    size = problem.x0.size
    if problem.hessian_structure is None:
        return SymmetricReader("hessian", size)
    rows, columns = problem.hessian_structure
    return StructureReader(
        "hessian", (size, size), np.maximum(rows, columns), np.minimum(rows, columns)
    )
