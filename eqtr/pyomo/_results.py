"""How a solve ended, in Pyomo's `Results`."""

from typing import Any

from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader
from pyomo.contrib.solver.solvers.asl_sol_reader import ASLSolFileData, ASLSolFileSolutionLoader
from pyomo.core import value
from pyomo.core.expr import replace_expressions

from eqtr._interfaces.ampl.suffixes import bound_duals
from eqtr._problem import Problem
from eqtr._result import Result, Status

_SOLVED = TerminationCondition.convergenceCriteriaSatisfied, SolutionStatus.optimal
_ENDINGS = {
    Status.OPTIMAL: _SOLVED,
    Status.ACCEPTABLE: _SOLVED,
    Status.INFEASIBLE: (TerminationCondition.locallyInfeasible, SolutionStatus.infeasible),
    Status.UNBOUNDED: (TerminationCondition.unbounded, SolutionStatus.unknown),
    Status.DEGENERATE: (TerminationCondition.error, SolutionStatus.feasible),
    Status.STALLED: (TerminationCondition.minStepLength, SolutionStatus.unknown),
    Status.ITERATION_LIMIT: (TerminationCondition.iterationLimit, SolutionStatus.unknown),
    Status.TIME_LIMIT: (TerminationCondition.maxTimeLimit, SolutionStatus.unknown),
    Status.EVALUATION_ERROR: (TerminationCondition.error, SolutionStatus.unknown),
    Status.STOPPED: (TerminationCondition.interrupted, SolutionStatus.unknown),
}


def record(results: Any, block: Any, written: Any, problem: Problem, result: Result) -> None:
    """`written` is what Pyomo's writer told about the model."""
    _end(results, _ENDINGS[result.status], f"{result.status}: {result.message}", result.nit)
    data = ASLSolFileData()
    data.primals, data.duals = result.x.tolist(), (0.0 - result.multipliers).tolist()
    data.var_suffixes = bound_duals(problem, result)
    data.var_suffixes["rc"] = dict(enumerate((0.0 - result.bound_multipliers).tolist()))
    results.solution_loader = ASLSolFileSolutionLoader(data, written, block)
    if written.objectives and (result.success or result.status is Status.DEGENERATE):
        factor = written.scaling.objectives[0] if written.scaling else 1.0
        results.incumbent_objective = result.fun / factor


def record_conflict(results: Any, block: Any, message: str) -> None:
    """The model is infeasible on its face."""
    _end(results, (TerminationCondition.provenInfeasible, SolutionStatus.noSolution), message)
    results.solution_loader = NoSolutionSolutionLoader(block, message)


def record_empty(results: Any, block: Any, written: Any) -> None:
    """No variable is left for the solver."""
    if written.eliminated_vars:
        _end(results, _SOLVED, "Pyomo's presolve found every variable.")
        results.solution_loader = ASLSolFileSolutionLoader(ASLSolFileData(), written, block)
        if written.objectives:
            results.incumbent_objective = _objective(written, results.solution_loader)
    else:
        message = "The model has no free variable."
        _end(results, (TerminationCondition.emptyModel, SolutionStatus.noSolution), message)
        results.solution_loader = NoSolutionSolutionLoader(block, message)


def _objective(written: Any, loader: Any) -> float:
    values = {id(variable): number for variable, number in loader.get_vars().items()}
    return value(replace_expressions(written.objectives[0].expr, values))


def _end(results: Any, ending: tuple[Any, Any], message: str, iterations: int = 0) -> None:
    results.termination_condition, results.solution_status = ending
    results.extra_info.solver_message, results.extra_info.iteration_count = message, iterations
