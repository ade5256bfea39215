"""eqtr as an OpenMDAO driver: `prob.driver = eqtr.openmdao.Driver()`."""

from importlib.util import find_spec

if find_spec("openmdao") is None:
    raise ImportError("eqtr.openmdao needs OpenMDAO: pip install 'eqtr[openmdao]'.")

from eqtr.openmdao._driver import Driver

__all__ = ["Driver"]
