"""A graph's objective and constraints, with their derivatives, as callbacks that pickle."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eqtr._kernels.basics.patterns import compress
from eqtr._kernels.basics.vectors import filled
from eqtr._kernels.expressions.graph import Graph
from eqtr._kernels.expressions.plan import plans
from eqtr._kernels.expressions.terms import split
from eqtr._structure import structure_of
from eqtr._types import Indices, Vector

Nodes: TypeAlias = NDArray[np.intc]

_NO_SLOTS = np.zeros(0, np.intp)


class GraphFunctions:
    """A pickle holds the graph, and compiles it again when it loads.

    Attributes:
        parameters: The values of the graph's parameters. Every call reads them.
        gradient_columns: The variables on which the objective depends, with repeats.
    """

    def __init__(self, graph: Graph, objective: int, constraints: Nodes) -> None:
        self._source = graph, objective, constraints
        self.parameters: Vector = np.zeros(graph.parameter_count)
        n, m = graph.variable_count, constraints.size

        value, gradient, objective_hessian = plans(split(graph, np.array([objective], np.intc)))
        self._objective = value.finish(_NO_SLOTS, 1)
        self.gradient_columns = gradient.entries()[1]
        self._gradient = gradient.finish(self.gradient_columns, n)
        del value, gradient

        values, jacobian, hessian = plans(split(graph, constraints))
        self._constraints = values.finish(_NO_SLOTS, m)
        self.jacobian_structure, slots = _structure((m, n), *jacobian.entries())
        self._jacobian = jacobian.finish(slots, self.jacobian_structure[0].size)
        del values, jacobian

        own, others = objective_hessian.entries(), hessian.entries()
        rows, columns = (np.concatenate(pair) for pair in zip(own, others, strict=True))
        self.hessian_structure, slots = _structure((n, n), rows, columns, mirrored=True)
        size = self.hessian_structure[0].size
        self._objective_hessian = objective_hessian.finish(slots[: own[0].size], size)
        self._hessian = hessian.finish(slots[own[0].size :], size)

    def __reduce__(self) -> tuple[Any, ...]:
        return GraphFunctions, self._source, {"parameters": self.parameters}

    def keywords(self) -> dict[str, Any]:
        """The functions and structures, as `Problem` takes them."""
        names = "objective gradient constraints jacobian hessian"
        names += " jacobian_structure hessian_structure"
        return {name: getattr(self, name) for name in names.split()}

    def objective(self, x: ArrayLike) -> float:
        return self._objective.run(x, self.parameters).item()

    def gradient(self, x: ArrayLike) -> Vector:
        return self._gradient.run(x, self.parameters)

    def constraints(self, x: ArrayLike) -> Vector:
        return self._constraints.run(x, self.parameters)

    def jacobian(self, x: ArrayLike) -> Vector:
        return self._jacobian.run(x, self.parameters)

    def hessian(self, x: ArrayLike, y: ArrayLike, weight: float) -> Vector:
        objective = self._objective_hessian if weight else None
        return self._hessian.run(x, self.parameters, y, objective, filled(1, weight))


def _structure(
    shape: tuple[int, int], rows: Indices, columns: Indices, *, mirrored: bool = False
) -> tuple[tuple[Indices, Indices], Indices]:
    """The distinct entries, row by row, and the slot of each given one among them."""
    pattern, slots = compress(shape, rows, columns, mirrored)
    return structure_of(pattern, mirrored=mirrored), slots
