"""Importing this lets CVXPY run `problem.solve(nlp=True, solver="EQTR")`."""

try:
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_NLP  # noqa: F401
except ImportError as error:
    raise ImportError("eqtr.cvxpy needs CVXPY 1.9 or later: pip install 'eqtr[cvxpy]'.") from error

from eqtr.cvxpy._solver import register as _register

__all__: list[str] = []

_register()
