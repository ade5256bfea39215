"""`minimize(jac="trace")`: the objective and every constraint, traced into one graph."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint
from scipy.sparse import csr_array

from eqtr._expressions.tracing import trace_functions
from eqtr._functions.callback import Callback
from eqtr._interfaces.scipy.options import Settings
from eqtr._interfaces.scipy.problem import SciPyProblem
from eqtr._types import Indices, Vector


def traced_problem(
    settings: Settings, fun: Any, x0: Any, args: Any, bounds: Any, constraints: Any
) -> SciPyProblem:
    plain = SciPyProblem(settings, fun, x0, args, None, None, None, bounds, constraints)
    named = [(part.name, part.block.values.function) for part in plain.constraints]
    functions = trace_functions(("fun", plain.objective.values.function), named, plain.problem)

    # The result reports on each constraint, so each is given as its rows of one evaluation.
    values, jacobian = (
        Callback(function, np.asarray).at
        for function in (functions.constraints, functions.jacobian)
    )
    rows, columns = functions.jacobian_structure
    parts = []
    for part, span in zip(plain.constraints, plain.rows, strict=True):
        starts = np.searchsorted(rows, np.arange(span.start, span.stop + 1))
        parts.append(
            NonlinearConstraint(
                partial(_rows, values, span),
                part.lower,
                part.upper,
                jac=partial(_matrix, jacobian, starts, columns),
                keep_feasible=part.keep_feasible,
            )
        )
    given = SciPyProblem(
        settings, functions.objective, x0, (), functions.gradient, None, None, bounds, parts
    )
    given.problem.hessian = functions.hessian
    given.problem.hessian_structure = functions.hessian_structure
    return given


def _rows(values: Callable[[Vector], Vector], span: slice, x: Vector) -> Vector:
    return values(x)[span]


def _matrix(
    values: Callable[[Vector], Vector], starts: Indices, columns: Indices, x: Vector
) -> Any:
    own = slice(starts[0], starts[-1])
    return csr_array((values(x)[own], columns[own], starts - starts[0]), (starts.size - 1, x.size))
