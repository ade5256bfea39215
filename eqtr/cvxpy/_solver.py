"""The last link of CVXPY's chain for nonlinear programs."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from cvxpy import settings
from cvxpy.constraints import Equality, Inequality, Zero
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.nlp_solvers.nlp_solver import NLPsolver

from eqtr._driver.solve import solve
from eqtr._interfaces.ipopt.options import translate_options
from eqtr._options import METHODS
from eqtr._problem import Problem
from eqtr._result import Result, Status
from eqtr._types import Vector
from eqtr._version import __version__
from eqtr.cvxpy._functions import Functions

NAME = "EQTR"
# Any other ending is a SolverError.
_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.ACCEPTABLE: settings.OPTIMAL_INACCURATE,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
}


def register() -> None:
    defines.SOLVER_MAP_NLP[NAME] = Solver()
    for names in (defines.NLP_SOLVERS, defines.INSTALLED_SOLVERS):
        if NAME not in names:
            names.append(NAME)
    # CVXPY keeps the keyword `method` for itself, and chooses algorithms by names like these.
    for method in METHODS:
        variant = "eqtr" if method == "auto" else f"eqtr_{method.replace('-', '_')}"
        defines.NLP_SOLVER_VARIANTS[variant] = (NAME, {"method": method})


class Solver(NLPsolver):  # type: ignore[misc]
    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """It is here already."""

    def cite(self, data: Any) -> str:
        return f"@software{{eqtr, title = {{eqtr}}, version = {{{__version__}}}}}"

    def apply(self, problem: Any) -> tuple[dict[str, Any], Any]:
        _refuse_what_would_be_dropped(problem)
        data, inverse = super().apply(problem)
        data["places"] = inverse.places = {
            key: slice(start, start + int(np.prod(inverse.var_shapes[key])))
            for key, start in inverse.var_offsets.items()
        }
        # CVXPY lists these in the variables' order before it turned the inequalities round.
        order = np.concatenate([np.r_[inverse.places[each.id]] for each in problem.variables()])
        for name in ("x0", "lb", "ub"):
            data[name] = data[name][np.argsort(order)]
        inverse.rows = data["problem"].constraints
        return data, inverse

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> dict[str, Any]:
        begun, cache = perf_counter(), {} if solver_cache is None else solver_cache
        translation = translate_options({"verbose": verbose, **solver_opts})
        translation.announce()
        has_hessian = translation.options.get("hessian", "auto") in ("auto", "exact")
        earlier = cache.get(NAME)
        if earlier is not None and earlier["functions"].has_hessian == has_hessian:
            functions = earlier["functions"]
            functions.update_parameters(data["problem"])
        else:
            functions = Functions(data["problem"], has_hessian=has_hessian)
        problem = Problem(
            x0=data["x0"],
            lower=data["lb"],
            upper=data["ub"],
            constraint_lower=data["cl"],
            constraint_upper=data["cu"],
            **functions.keywords(),
        )
        is_warm = warm_start and translation.warm_start is not False and earlier is not None
        start = _warm_start(earlier, data["places"], problem.x0) if is_warm else None
        setup_time = perf_counter() - begun
        result = solve(problem, start=start, **translation.options)
        cache[NAME] = {"functions": functions, "result": result, "places": data["places"]}
        return {"result": result, "setup_time": setup_time}

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Any:
        extra = dict(solution)  # `best_of` adds its own entry
        result: Result = extra["result"]
        if result.status not in _STATUSES:
            error = SolverError(f"Solver '{NAME}' failed ({result.status}): {result.message}")
            error.result = result
            raise error
        status = _STATUSES[result.status]
        statistics = {
            settings.NUM_ITERS: result.nit,
            settings.SOLVE_TIME: result.timings.total,
            settings.SETUP_TIME: extra.pop("setup_time"),
            settings.EXTRA_STATS: extra,
        }
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, statistics)
        values = {
            key: _shaped(result.x[place], inverse_data.var_shapes[key])
            for key, place in inverse_data.places.items()
        }
        duals = _duals(inverse_data.rows, result.multipliers)
        return Solution(status, result.fun, values, duals, statistics)


def _refuse_what_would_be_dropped(problem: Any) -> None:
    """CVXPY would hand over a relaxation, whose answer is not the problem's."""
    if problem.is_mixed_integer():
        raise SolverError(f"{NAME} does not take integer or boolean variables.")
    for constraint in problem.constraints:
        if not isinstance(constraint, Equality | Inequality):
            raise SolverError(
                f"{NAME} takes only constraints written with ==, <= or >=, "
                f"not {type(constraint).__name__}."
            )


def _warm_start(earlier: Any, places: dict[int, slice], x0: Vector) -> Result | None:
    """The last answer's multipliers, unless the user has moved a variable since."""
    result: Result = earlier["result"]
    # The variables that CVXPY adds are new for each solve.
    own = [place for key, place in places.items() if earlier["places"].get(key) == place]
    unmoved = own and all(np.array_equal(x0[place], result.x[place]) for place in own)
    return replace(result, x=x0) if result.success and unmoved else None


def _duals(rows: list[Any], multipliers: Vector) -> dict[int, Vector]:
    """An inequality's row is at least 0, and CVXPY wants its dual to be so too."""
    duals, start = {}, 0
    for row in rows:
        own = multipliers[start : start + row.size]
        duals[row.id] = _shaped(own if isinstance(row, Zero) else -own, row.shape)
        start += row.size
    return duals


def _shaped(values: Vector, shape: tuple[int, ...]) -> Vector:
    return values.reshape(shape, order="F").copy()
