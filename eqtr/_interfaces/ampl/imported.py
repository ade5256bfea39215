"""A model that calls imported functions.

Its graph holds each call as a Taylor polynomial whose coefficients are parameters. The calls set
those before every evaluation, the innermost first.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from eqtr._expressions.functions import GraphFunctions, Nodes
from eqtr._interfaces.ampl.calls import Call
from eqtr._interfaces.ampl.libraries import LOCK, find_functions, named_libraries
from eqtr._kernels.expressions.graph import Graph
from eqtr._kernels.expressions.plan import plans
from eqtr._kernels.expressions.program import Program
from eqtr._kernels.expressions.terms import split
from eqtr._types import Indices, Vector

Record: TypeAlias = tuple[bytes, list[int | bytes], int, int]  # as `Body.calls` has it


class _Stage(NamedTuple):
    """The calls at one depth of nesting."""

    arguments: Program
    places: Indices  # of those among the parameters
    calls: list[tuple[Call, slice]]  # each with its share of the arguments


class ImportingFunctions(GraphFunctions):
    """A pickle names no library: where it loads, AMPLFUNC is read again."""

    def __init__(
        self,
        graph: Graph,
        objective: int,
        constraints: Nodes,
        records: list[Record],
        libraries: Sequence[str] = (),
    ) -> None:
        self._functions = find_functions((each[0] for each in records), named_libraries(libraries))
        super().__init__(graph, objective, constraints)
        self._recipe = graph, objective, constraints, records
        self._numbers = np.zeros(graph.parameter_count)
        by_depth = groupby(sorted(records, key=lambda each: each[3]), key=lambda each: each[3])
        self._stages = [self._stage(graph, list(group)) for _, group in by_depth]
        self._latest: tuple[bytes, int] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return ImportingFunctions, self._recipe

    def _stage(self, graph: Graph, records: list[Record]) -> _Stage:
        nodes: list[int] = []
        places: list[int] = []
        calls = []
        for name, arguments, first, _ in records:
            kinds = [
                each if isinstance(each, bytes) else _is_constant(graph, each) for each in arguments
            ]
            reals = [each for each in arguments if not isinstance(each, bytes)]
            call = Call(name, self._functions[name], kinds, self._numbers[first:])
            calls.append((call, slice(len(nodes), len(nodes) + len(reals))))
            nodes += reals
            places += range(first + 1, first + 1 + len(reals))
        values = plans(split(graph, np.array(nodes, np.intc)))[0]
        program = values.finish(np.zeros(0, np.intp), len(nodes))
        return _Stage(program, np.array(places, np.intp), calls)

    def _call_at(self, x: ArrayLike, order: int) -> None:
        wanted = np.asarray(x, float).tobytes(), order
        if wanted == self._latest:
            return
        self._latest, self.parameters = None, self._numbers
        self._numbers[:] = 0.0
        for stage in self._stages:
            arguments = stage.arguments.run(x, self._numbers)
            reals = arguments.tolist()
            for call, share in stage.calls:
                call.evaluate(reals[share], order)
            self._numbers[stage.places] = arguments  # a function may write over them
        self._latest = wanted

    def first_error(self, x: ArrayLike) -> str | None:
        """What a function that fails at x says about it."""
        with LOCK:
            self._call_at(x, 1)
            errors = (call.error for stage in self._stages for call, _ in stage.calls)
            return next(filter(None, errors), None)

    def objective(self, x: ArrayLike) -> float:
        with LOCK:
            self._call_at(x, 0)
            return super().objective(x)

    def gradient(self, x: ArrayLike) -> Vector:
        with LOCK:
            self._call_at(x, 1)
            return super().gradient(x)

    def constraints(self, x: ArrayLike) -> Vector:
        with LOCK:
            self._call_at(x, 0)
            return super().constraints(x)

    def jacobian(self, x: ArrayLike) -> Vector:
        with LOCK:
            self._call_at(x, 1)
            return super().jacobian(x)

    def hessian(self, x: ArrayLike, y: ArrayLike, weight: float) -> Vector:
        with LOCK:
            self._call_at(x, 2)
            return super().hessian(x, y, weight)


def _is_constant(graph: Graph, node: int) -> bool:
    return graph.constant_values(np.array([node], np.intc)) is not None
