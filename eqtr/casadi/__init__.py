"""eqtr as a solver for CasADi's models, in the place of Ipopt."""

try:
    from casadi import Function as _Function  # noqa: F401
except ImportError as error:
    raise ImportError("eqtr.casadi needs CasADi: pip install 'eqtr[casadi]'") from error

from eqtr.casadi._replacement import in_place_of_ipopt, solve
from eqtr.casadi._solver import nlpsol

__all__ = ["in_place_of_ipopt", "nlpsol", "solve"]
