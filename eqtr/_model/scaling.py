"""The units in which a method works. Each scale is a power of two, so undoing it is exact."""

from typing import NamedTuple

import numpy as np

from eqtr._functions.sample import Sample
from eqtr._kernels.basics.bounds import scale_into, scales_into
from eqtr._kernels.check.sizes import column_shares, row_terms
from eqtr._model.sizes import Sizes, steepest_term
from eqtr._types import Vector

# An estimated size is off by about a decade. So where most sizes are within this many decades of
# one, the user's own units are the better guess.
PLAUSIBLE = 1.3
ODD = 3.0  # decades, beyond which one variable is scaled even so
STEEPEST, FLATTEST = 100.0, 1e-2  # in the user's units, only a function beyond these is scaled
OBJECTIVE_SIZE = 10.0  # in estimated units, where each variable and row has size one


class Scaling(NamedTuple):
    objective: float
    rows: Vector
    variables: Vector | None = None  # of the free variables: user's x = variables * scaled x


def has_plausible_units(sizes: Sizes) -> bool:
    return bool(np.median(abs(np.log10(sizes.variables[sizes.variables > 0]))) <= PLAUSIBLE)


def scaling_by_sizes(sizes: Sizes) -> Scaling:
    """The same scaled problem comes out, in whatever units it was written."""
    return Scaling(
        scale_into(sizes.objective / OBJECTIVE_SIZE, 1, 1),
        scales_into(sizes.rows, 1, 1),
        1 / scales_into(sizes.variables[sizes.variables > 0], 1, 1),
    )


def scaling_of_outliers(sample: Sample, sizes: Sizes, widths: Vector) -> Scaling:
    """The user's units, but for the variables and functions that are far from them."""
    free = sizes.variables > 0
    large = (sizes.variables > 10**ODD) & (sample.x != 0)  # from rows alone: a weak coupling
    small = sizes.variables < 10**-ODD
    if (small & free).any():
        small &= (widths < 10**-ODD) | (_steepness(sample, 1.0 * ~small) > 10**ODD)
    odd = large | small
    units = np.where(odd, 1 / scales_into(sizes.variables, 1, 1), 1.0) * free
    objective = max(steepest_term(sample.gradient, units), min(1.0, sizes.objective))
    rows = np.maximum(row_terms(sample.jacobian, units), np.minimum(1.0, sizes.rows))
    return Scaling(
        scale_into(objective, FLATTEST, STEEPEST),
        scales_into(rows, FLATTEST, STEEPEST),
        units[free] if (odd & free).any() else None,
    )


def _steepness(sample: Sample, others: Vector) -> Vector:
    """Each variable's slopes over those of the others. A mere stand-in for zero has no steep one."""
    rows = np.maximum(row_terms(sample.jacobian, others), abs(sample.constraints))
    objective = max(steepest_term(sample.gradient, others), abs(sample.objective))
    return np.fmax(
        column_shares(sample.jacobian, rows), abs(sample.gradient) / (objective or np.inf)
    )


def misfit(present: Scaling, better: Scaling) -> float:
    """The decades between the two: the worst of objective, rows and variables, each in the mean."""

    def decades(old: Vector | float | None, new: Vector | float | None) -> float:
        ratios = np.atleast_1d((1.0 if old is None else old) / (1.0 if new is None else new))
        return float(np.mean(np.log10(ratios) ** 4) ** 0.25) if ratios.size else 0.0

    return max(decades(old, new) for old, new in zip(present, better, strict=True))
