"""eqtr as a solver inside Pyomo's process. Importing this makes `SolverFactory("eqtr")` give it."""

try:
    from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader
except ImportError as error:
    raise ImportError(
        "eqtr.pyomo needs Pyomo 6.10.1 or later: pip install 'eqtr[pyomo]'"
    ) from error

from eqtr.pyomo._factories import in_place_of_ipopt, register

__all__ = ["in_place_of_ipopt"]

register("eqtr")
del register, NoSolutionSolutionLoader
