"""The units in which a method works. Each scale is a power of two, so undoing it is exact."""

from typing import NamedTuple

import numpy as np

from eqtr._functions.sample import Sample
from eqtr._kernels.basics.bounds import scale_into, scales_into
from eqtr._kernels.check.around import share_near_one
from eqtr._kernels.check.sizes import column_shares, row_terms
from eqtr._model.sizes import Sizes, steepest_term
from eqtr._types import Vector

# An estimated size is off by about a decade. So where most sizes are within this many decades of
# their median, the user's own units are the better guess.
PLAUSIBLE = 1.0
ODD = 3.0  # decades, from one, beyond which a variable or that median is scaled even so
BALANCED = 0.1  # decades from one, of most rows' and columns' largest entries
STEEPEST, FLATTEST = 100.0, 1e-2  # in the user's units, only a function beyond these is scaled
OBJECTIVE_SIZE = 10.0  # in estimated units, where each variable and row has size one


class Scaling(NamedTuple):
    objective: float
    rows: Vector
    variables: Vector | None = None  # of the free variables: user's x = variables * scaled x


def has_plausible_units(sample: Sample, sizes: Sizes) -> bool:
    """Whether the sizes are alike, or the Jacobian is balanced as it stands."""
    jacobian = sample.jacobian
    maxima = jacobian.row_maxima(), column_shares(jacobian, np.ones(jacobian.rows))
    if all(share_near_one(each, 10**BALANCED) > 0.5 for each in maxima):
        return True
    ranked = np.sort(sizes.variables[sizes.variables > 0])
    middle = ranked[ranked.size // 2] ** 0.5 * ranked[(ranked.size - 1) // 2] ** 0.5
    return 10**-ODD <= middle <= 10**ODD and share_near_one(ranked / middle, 10**PLAUSIBLE) >= 0.5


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
    variables, slopes = sizes.variables, abs(sample.gradient)
    large, small = np.minimum(variables, abs(sample.x)) > 10 * 10**ODD, variables < 10**-ODD
    if (small & free).any():  # a mere stand-in for zero has wide bounds and an ordinary slope
        ordinary = max(steepest_term(sample.gradient, 1.0 * ~small), abs(sample.objective))
        small &= (widths < 10**-ODD) | (slopes > 10**ODD * ordinary)
    odd = (large | small) & free
    units = np.where(odd, 1 / scales_into(variables, 1, 1), 1.0) * free
    objective = max(steepest_term(sample.gradient, units), min(1.0, sizes.objective))
    rows = row_terms(sample.jacobian, units)
    if rows.min(initial=1.0) < FLATTEST:
        # A row that is flat at the sample has its size from its curvature, and so grows with the
        # square of its variables' units.
        pattern = sample.jacobian.with_values(np.ones(sample.jacobian.values.size))
        shares = np.clip(row_terms(pattern, variables / np.where(free, units, 1.0)), 1e-100, 1.0)
        curved = sizes.rows > 2 * row_terms(sample.jacobian, variables)
        rows = np.maximum(rows, np.minimum(1.0, sizes.rows / np.where(curved, shares**2, 1.0)))
    return Scaling(
        scale_into(objective, FLATTEST, STEEPEST),
        scales_into(rows, FLATTEST, STEEPEST),
        units[free] if odd.any() else None,
    )


def misfit(present: Scaling, better: Scaling) -> float:
    """The decades between the two: the worst of objective, rows and variables, each in the mean."""

    def decades(old: Vector | float | None, new: Vector | float | None) -> float:
        ratios = np.atleast_1d((1.0 if old is None else old) / (1.0 if new is None else new))
        return float(np.mean(np.log10(ratios) ** 4) ** 0.25) if ratios.size else 0.0

    return max(decades(old, new) for old, new in zip(present, better, strict=True))
