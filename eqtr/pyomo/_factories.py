"""The names under which Pyomo's two solver factories give eqtr."""

from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Any

import pyomo.environ  # noqa: F401 (it registers Ipopt, which must not happen after eqtr replaced it)
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverFactory as LegacySolverFactory

from eqtr.pyomo._legacy import LegacySolver
from eqtr.pyomo._solver import Solver

_DESCRIPTION = "The eqtr solver for nonlinear programs, in this process"
_LEGACY_NAMES = ("ipopt", "ipopt_v2", "ipopt-watertap")


def register(name: str) -> None:
    SolverFactory.register(name, doc=_DESCRIPTION)(Solver, LegacySolver)


def in_place_of_ipopt() -> AbstractContextManager[Any]:
    """From now on, give eqtr to whoever asks Pyomo for Ipopt, as IDAES and WaterTAP do.

    In a `with` statement, this lasts until the block ends.
    """
    with suppress(ImportError):  # imported later, it would take its name back
        import watertap_solvers  # type: ignore[import-not-found]  # noqa: F401

    restore = ExitStack()
    # The newer factory's `register` would rename the class, and write to the older factory too.
    for factory, names, solver in (
        (SolverFactory, ["ipopt"], Solver),
        (LegacySolverFactory, _LEGACY_NAMES, LegacySolver),
    ):
        for name in filter(factory.__contains__, names):
            restore.callback(factory._cls.__setitem__, name, factory.get_class(name))
            factory._cls[name] = solver
    return restore
