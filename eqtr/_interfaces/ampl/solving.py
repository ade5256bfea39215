"""Solve a model as Ipopt's options and its own suffixes ask."""

from copy import copy
from dataclasses import replace

import numpy as np

from eqtr._driver.restart import Restart
from eqtr._driver.solve import solve
from eqtr._interfaces.ampl.files import plain_text
from eqtr._interfaces.ampl.reader import Model
from eqtr._interfaces.ampl.suffixes import given_bound_multipliers
from eqtr._interfaces.ipopt.options import Translation
from eqtr._options import Options
from eqtr._problem import Problem
from eqtr._result import Result, Status, unevaluated


def adjusted_problem(model: Model, translation: Translation) -> Problem:
    problem = copy(model.problem)
    problem.maximize ^= translation.reverses_objective
    if translation.user_scaling is False:
        problem.variable_sizes = problem.constraint_sizes = problem.objective_size = None
    if translation.warm_start is False:
        problem.multipliers0 = None
    return problem


def solve_model(model: Model, translation: Translation) -> Result:
    """If `verbose` is set, the log ends with the summary, as that of `solve` does."""
    problem, options = adjusted_problem(model, translation), translation.options
    if model.conflict is not None:
        result = _unsolved(problem, model.conflict, options.get("method", Options.method))
        if options.get("verbose"):
            print(result)
        return result
    start = _start(model, translation.warm_start)
    result = solve(problem, start=start, **options)
    if result.status is Status.EVALUATION_ERROR and (error := model.explain_error(result.x)):
        addition = f"The imported function {plain_text(error)}"
        if options.get("verbose"):
            print(addition)
        return replace(result, message=f"{result.message} {addition}")
    return result


def _start(model: Model, warm: bool | None) -> Restart:
    problem, bound_multipliers = model.problem, given_bound_multipliers(model.suffixes)
    multipliers = problem.multipliers0
    if warm is False or (bound_multipliers is None and (not warm or multipliers is None)):
        return Restart(problem.x0)
    return Restart(
        problem.x0,
        np.zeros(problem.constraint_lower.size) if multipliers is None else multipliers,
        np.zeros(problem.x0.size) if bound_multipliers is None else bound_multipliers,
    )


def _unsolved(problem: Problem, conflict: str, method: str) -> Result:
    zeros = np.zeros(problem.constraint_lower.size), np.zeros(problem.x0.size)
    start = unevaluated(problem.x0, *zeros, f"{conflict[0].upper()}{conflict[1:]}")
    return replace(start, method=method, status=Status.INFEASIBLE)
