"""The Hessian of the Lagrangian from SciPy's separate `hess` and `hessp` functions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eqtr._functions.callback import read_vector, same_point
from eqtr._functions.matrices import MatrixSum, SymmetricReader
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Vector

# Up to this size an operator is applied to each unit vector, which costs no more than conjugate
# gradients would, and gives a matrix that can be factorised.
_MOST_COLUMNS = 50


class HessianTerm:
    """The objective's Hessian (`rows` is None), or that of a block of constraints."""

    def __init__(
        self, name: str, function: Callable[..., Any], size: int, rows: slice | None = None
    ) -> None:
        self.name, self.size, self.rows = name, size, rows
        self.calls = 0
        self._function = function
        self._reader = SymmetricReader(name, size)
        self._latest: tuple[Vector, Vector, Hessian] | None = None

    def at(self, x: Vector, y: Vector) -> Hessian:
        y = y[:0] if self.rows is None else y[self.rows]
        latest = self._latest
        if latest is None or not (same_point(x, latest[0]) and same_point(y, latest[1])):
            self._latest = latest = (x, y, self._evaluate(x, y))
        return latest[2]

    def lower(self, x: Vector, y: Vector) -> SparseMatrix:
        hessian = self.at(x, y)
        if hessian.lower is not None:
            return hessian.lower
        return self._reader(np.array([hessian.dot(unit) for unit in np.eye(self.size)]))

    def _evaluate(self, x: Vector, y: Vector) -> Hessian:
        self.calls += 1
        output = self._function(x.copy(), *(() if self.rows is None else (y.copy(),)))
        if not hasattr(output, "matvec"):
            return Hessian(self.size, self._reader(output))
        if output.shape != (self.size, self.size):
            raise ValueError(
                f"{self.name} must return an operator of shape {(self.size, self.size)}, "
                f"but returned shape {output.shape}."
            )
        return Hessian(
            self.size, product=lambda v: read_vector(self.name, self.size, output.matvec(v))
        )


class ProductTerm(HessianTerm):
    """The objective's Hessian through `hessp`."""

    def _evaluate(self, x: Vector, y: Vector) -> Hessian:
        def product(vector: Vector) -> Vector:
            self.calls += 1
            return read_vector(self.name, self.size, self._function(x.copy(), vector))

        return Hessian(self.size, product=product)


class LagrangianHessian:
    def __init__(self, terms: list[HessianTerm]) -> None:
        self._terms = terms
        self._sum = MatrixSum()

    def keywords(self, start: Vector, constraints: int) -> dict[str, Any]:
        """The argument for Problem. Only a call shows whether a function gives an operator."""
        if start.size > _MOST_COLUMNS and any(
            term.at(start, np.ones(constraints)).lower is None for term in self._terms
        ):
            return {"hessian_product": self.product}
        return {"hessian": self.matrix} if self._terms else {}

    def matrix(self, x: Vector, y: Vector, weight: float) -> SparseMatrix:
        parts = [term.lower(x, y) for term in self._terms]
        if self._terms[0].rows is None:
            parts[0] = parts[0].with_values(_times(weight, parts[0].values))
        return parts[0] if len(parts) == 1 else self._sum(parts)

    def product(self, x: Vector, y: Vector, weight: float, vector: Vector) -> Vector:
        parts = [term.at(x, y).dot(vector) for term in self._terms]
        if self._terms[0].rows is None:
            parts[0] = _times(weight, parts[0])
        with np.errstate(all="ignore"):
            return sum(parts[1:], parts[0])


def _times(weight: float, values: Vector) -> Vector:
    """With no weight the objective is absent, even where it is not finite."""
    return weight * values if weight else np.zeros(values.size)
