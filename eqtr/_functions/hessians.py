"""The second derivatives that the user gives, or that differences of the first give."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from eqtr._functions.callback import Callback, read_vector, same_point
from eqtr._functions.function import Function
from eqtr._functions.matrices import MatrixSum, StructureReader, SymmetricReader
from eqtr._functions.parts import Parts
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import copied
from eqtr._options import Options
from eqtr._problem import Problem
from eqtr._types import Mask, Vector

if TYPE_CHECKING:
    from eqtr._derivatives.differences import Differences
    from eqtr._functions.hessian_differences import HessianDifferences, Terms

# Up to this size, a Hessian with no pattern is differenced column by column, so it can be
# factorised. Beyond it, differences give only products.
_MOST_COLUMNS = 200


class Hessians:
    """Of weight * f + y'c.

    Attributes:
        source: "matrix", "product" (only `product` works) or "none".
        lacks_objective, lacks_rows: The terms that it leaves out.
    """

    lacks_objective: bool

    def __init__(self, problem: Problem, parts: Parts, options: Options) -> None:
        self._size, self._structure = problem.x0.size, problem.hessian_structure
        self._functions: list[Function] = [parts.objective, *parts.blocks]
        self._matrix: Callback | None = None
        self._product: Callback | None = None
        self.differenced: list[Function] = []
        self._choose(problem, parts, options)
        known = self.source != "none"
        given = known and options.hessian != "finite-difference"
        self.lacks_objective = not known or (given and not parts.objective_hessian_known)
        self.lacks_rows: Mask | bool = not known
        if given and parts.constraint_hessians_known is not None:
            self.lacks_rows = ~parts.constraint_hessians_known
        self._differences: HessianDifferences | None = None
        self._sum = MatrixSum()
        self._latest: tuple[Vector, Vector, float, SparseMatrix] | None = None

    def prepare(self, differences: "Differences", spans: list[slice]) -> None:
        """Before anything is differenced. `spans` are the rows of each block that has any."""
        self._spans, self._functions = spans, self._functions[: len(spans) + 1]
        if self.differenced:
            from eqtr._functions.hessian_differences import HessianDifferences

            self._differences = HessianDifferences(differences, self._structure)

    def matrix(self, x: Vector, y: Vector, weight: float) -> SparseMatrix:
        """The lower triangle."""
        latest = self._latest
        if latest and same_point(x, latest[0]) and weight == latest[2] and same_point(y, latest[1]):
            return latest[3]
        self._latest = latest = None
        parts = []
        if self._matrix is not None:
            parts.append(self._matrix.call((copied(x), copied(y), float(weight))))
        if self._differences is not None and self.source == "matrix":
            parts.append(self._differences.matrix(x, self._terms(y, weight)))
        matrix = parts[0] if len(parts) == 1 else self._sum(parts)
        self._latest = (x, copied(y), weight, matrix)
        return matrix

    def product(self, x: Vector, y: Vector, weight: float, v: Vector) -> Vector:
        product, differences = self._product, self._differences
        if self.source == "matrix" and (product is None or differences is not None):
            return Hessian(self._size, self.matrix(x, y, weight)).dot(v)
        if product is not None:
            total = product.call((x.copy(), y.copy(), float(weight), v.copy()))
        elif self._matrix is not None:
            total = Hessian(self._size, self.matrix(x, y, weight)).dot(v)
        else:
            total = np.zeros(self._size)
        if differences is not None:
            total += differences.product(x, self._terms(y, weight), v)
        return total

    @property
    def declared_pattern(self) -> SparseMatrix | None:
        """The pattern of `matrix`, if it is known without a call."""
        reader = self._matrix.read if self._matrix is not None and not self.differenced else None
        return reader.pattern if isinstance(reader, StructureReader) else None

    def structure_pattern(self) -> SparseMatrix | None:
        """The lower triangle of `hessian_structure`, if that is given."""
        reader = self._reader()
        return reader.pattern if isinstance(reader, StructureReader) else None

    def latest(self) -> tuple[SparseMatrix | None, float]:
        """The last Hessian of the Lagrangian, wherever that was, and the objective's weight."""
        latest = self._latest
        return (latest[3], abs(latest[2])) if latest and latest[2] else (None, 1.0)

    @property
    def callbacks(self) -> list[Callback]:
        return [each for each in (self._matrix, self._product) if each is not None]

    def _choose(self, problem: Problem, parts: Parts, options: Options) -> None:
        given = problem.hessian is not None or problem.hessian_product is not None
        if options.hessian == "exact" and not given:
            raise ValueError("hessian='exact' needs the problem's `hessian` or `hessian_product`.")
        if options.hessian in ("auto", "exact"):
            if problem.hessian is not None:
                self._matrix = Callback(problem.hessian, self._reader())
            if problem.hessian_product is not None:
                read = partial(read_vector, "hessian_product", self._size)
                self._product = Callback(problem.hessian_product, read)
            self.differenced = list(parts.differenced)
        # A pattern with no Hessian asks for differences, provided that gradients are cheap.
        if options.hessian == "finite-difference" or (
            options.hessian == "auto"
            and not given
            and self._structure is not None
            and None not in [function.derivative for function in self._functions]
        ):
            self.differenced = self._functions
        columns_affordable = (
            self._structure is not None or self._size <= _MOST_COLUMNS or options.step == "direct"
        )
        if self._matrix is None and self._product is None and not self.differenced:
            self.source = "none"
        elif (self._matrix is None and self._product is not None) or (
            self.differenced and not columns_affordable
        ):
            self.source = "product"
        else:
            self.source = "matrix"

    def _reader(self) -> StructureReader | SymmetricReader:
        if self._structure is None:
            return SymmetricReader("hessian", self._size)
        return StructureReader("hessian", (self._size, self._size), self._structure, True)

    def _terms(self, y: Vector, weight: float) -> "Terms":
        factors: list[float | Vector] = [weight, *(y[span] for span in self._spans)]
        pairs = zip(self._functions, factors, strict=True)
        return [pair for pair in pairs if pair[0] in self.differenced]
