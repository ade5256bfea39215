"""Trust-region methods for large, sparse, nonlinearly constrained problems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eqtr._problem import Problem
from eqtr._result import Result, State, Status
from eqtr._version import __version__ as __version__

__all__ = [
    "Problem",
    "Result",
    "State",
    "Status",
    "Verdict",
    "check_derivatives",
    "minimize",
    "problems",
    "read_nl",
    "sensitivity",
    "solve",
    "solve_many",
    "trace",
    "verify",
]

# These load on first use, which keeps `import eqtr` quick.
_LAZY = {
    "Verdict": "eqtr._interfaces.verify",
    "solve": "eqtr._driver.solve",
    "check_derivatives": "eqtr._interfaces.check_derivatives",
    "minimize": "eqtr._interfaces.scipy.minimize",
    "read_nl": "eqtr._interfaces.ampl.reader",
    "sensitivity": "eqtr._sensitivity.factors",
    "solve_many": "eqtr._interfaces.many.solve_many",
    "trace": "eqtr._expressions.tracing",
    "verify": "eqtr._interfaces.verify",
}
# A framework's subpackage stays out of `__all__`, since `import *` must not need the framework.
_SUBPACKAGES = ("problems", "casadi", "cvxpy", "jax", "openmdao", "pyomo")

if TYPE_CHECKING:
    from eqtr import problems
    from eqtr._driver.solve import solve
    from eqtr._expressions.tracing import trace
    from eqtr._interfaces.ampl.reader import read_nl
    from eqtr._interfaces.check_derivatives import check_derivatives
    from eqtr._interfaces.many.solve_many import solve_many
    from eqtr._interfaces.scipy.minimize import minimize
    from eqtr._interfaces.verify import Verdict, verify
    from eqtr._sensitivity.factors import sensitivity
else:

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES:
            return import_module(f"eqtr.{name}")
        if name not in _LAZY:
            raise AttributeError(f"module 'eqtr' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_LAZY[name]), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
