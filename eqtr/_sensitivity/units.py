"""Units that follow the user's own, so that no decision depends on which those are."""

from typing import NamedTuple

import numpy as np

from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import max_norm
from eqtr._kernels.check.sizes import column_shares, row_terms
from eqtr._sensitivity.expansion import Derivatives
from eqtr._types import Mask, Vector

ROUNDING = 1e-13  # of a sum's terms, with a wide margin
SWEEPS = 8
MOST_GAIN = 1e5  # that balancing gives a unit; more would make a number of a rounded zero


class Units(NamedTuple):
    """A multiplier's unit is the objective's over its limit's."""

    limits: Vector
    objective: float

    @property
    def multipliers(self) -> Vector:
        return self.objective / self.limits


class Terms(NamedTuple):
    """What each sum in the optimality conditions is made of, in magnitude."""

    slopes: Vector  # of the Lagrangian
    values: Vector  # over the limits


def terms_at(here: Derivatives, sizes: Vector) -> Terms:
    lengths = np.maximum(sizes, abs(here.x))
    jacobian = here.jacobian.magnitudes()
    hessian = here.hessian.magnitudes()
    slopes = abs(here.gradient) + jacobian.transpose_dot(abs(here.multipliers))
    slopes += here._replace(hessian=hessian).curvature(lengths)
    values = np.concatenate([lengths, jacobian.dot(lengths)])
    return Terms(slopes, np.maximum(values, abs(here.values)))


def units_by_sizes(here: Derivatives, sizes: Vector, objective: float) -> Units:
    """A function's unit is its largest term. `objective` serves for one that has none."""
    rows = row_terms(here.jacobian, sizes)
    rows[rows == 0] = 1.0
    largest_change = max(
        max_norm(here.gradient * sizes),
        max_norm(here.multipliers * rows),
        max_norm(row_terms(here.hessian, sizes) * sizes),
    )
    return Units(np.concatenate([sizes, rows]), largest_change or objective)


def balanced(here: Derivatives, active: Mask, units: Units) -> Units:
    """Ruiz's sweeps from these units, until each row of the KKT matrix has an entry near one."""
    n = here.gradient.size
    free, rows = ~active[:n], active[n:]
    sizes, row_sizes = units.limits[:n].copy(), units.limits[n:].copy()
    for _ in range(SWEEPS):
        moving = sizes * free
        by_column = sizes * np.maximum(
            symmetric_terms(here.hessian, moving) / units.objective,
            column_shares(here.jacobian, row_sizes * rows),
        )
        by_row = row_terms(here.jacobian, moving) / row_sizes
        sizes /= np.sqrt(np.where(free & (by_column > 0), by_column, 1.0))
        row_sizes *= np.sqrt(np.where(by_row > 0, by_row, 1.0))
        sizes = np.minimum(sizes, MOST_GAIN * units.limits[:n])
        row_sizes = np.maximum(row_sizes, units.limits[n:] / MOST_GAIN)
    return Units(np.concatenate([sizes, row_sizes]), units.objective)


def symmetric_terms(lower: SparseMatrix, sizes: Vector) -> Vector:
    """`row_terms` of the symmetric matrix that has this lower triangle."""
    inverse = np.divide(1.0, sizes, out=np.zeros(sizes.size), where=sizes > 0)
    return np.maximum(row_terms(lower, sizes), column_shares(lower, inverse))
