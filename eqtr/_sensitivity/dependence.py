"""Active limits whose gradients depend on each other, whatever the Hessian is."""

import numpy as np

from eqtr._kernels.basics.vectors import max_norm
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._sensitivity.newton import SHIFTS
from eqtr._sensitivity.system import System
from eqtr._sensitivity.units import balanced
from eqtr._types import Mask, Vector

SWOLLEN = 1e2  # times the least multipliers that would do


def dependent_limits(system: System, weak: Mask, algebra: LinearAlgebra) -> Mask:
    return _projection(system, weak, algebra).null_space(rigid=True)[1]


def smaller_multipliers(system: System, algebra: LinearAlgebra) -> Vector | None:
    """Over the limits, if the result's are huge and cancel. Those drown the Hessian in rounding."""
    if system.shift is None:
        return None
    here, n = system.here, system.n
    y = _projection(system, np.zeros(system.active.size, bool), algebra).fit(-here.gradient)
    rows = system.units.limits[n:]
    largest_change = max(max_norm(y * rows), max_norm(here.gradient * system.units.limits[:n]))
    if not max_norm(here.multipliers * rows) > SWOLLEN * largest_change:
        return None
    return np.append(-(here.gradient + here.jacobian.transpose_dot(y)) * system.active[:n], y)


def _projection(system: System, weak: Mask, algebra: LinearAlgebra) -> System:
    """With the identity in the Hessian's place, and the weak limits held too."""
    here, n, active = system.here, system.n, system.active | weak
    plain = here._replace(hessian=here.hessian.with_values(np.zeros(here.hessian.values.size)))
    shift = np.ones(active.size)
    if system.shift is None or weak.any():
        units, shift[n:] = balanced(plain, active, system.units), SHIFTS[0]
    else:
        units, shift[n:] = system.units, system.shift[n:]
    return System(plain, active, units, algebra, shift)
