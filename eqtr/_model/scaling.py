"""The units in which a method works. Each scale is a power of two, so undoing it is exact."""

from typing import NamedTuple

import numpy as np

from eqtr._functions.limits import Limits
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.vectors import filled, quotient
from eqtr._kernels.check.scales import (
    geometric_median,
    odd_units,
    positive_part,
    scale_into,
    scales_into,
    share_near,
    steepness_of_rows,
)
from eqtr._kernels.check.sizes import column_shares, steepest_term
from eqtr._model.sizes import Sizes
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
    jacobian, band = sample.jacobian, 10**BALANCED
    balanced = share_near(jacobian.row_maxima(), 1, band) > 0.5
    if balanced and share_near(column_shares(jacobian, filled(jacobian.rows, 1)), 1, band) > 0.5:
        return True
    middle = geometric_median(sizes.variables)
    alike = share_near(sizes.variables, middle, 10**PLAUSIBLE) >= 0.5
    return alike and 10**-ODD <= middle <= 10**ODD


def scaling_by_sizes(sizes: Sizes) -> Scaling:
    """The same scaled problem comes out, in whatever units it was written."""
    return Scaling(
        scale_into(sizes.objective / OBJECTIVE_SIZE, 1, 1),
        scales_into(sizes.rows, 1, 1),
        quotient(1.0, scales_into(positive_part(sizes.variables), 1, 1)),
    )


def scaling_of_outliers(sample: Sample, sizes: Sizes, limits: Limits) -> Scaling:
    """The user's units, but for the variables and functions that are far from them."""
    variables, gradient = sizes.variables, sample.gradient
    units, odd = odd_units(
        sample.x, sample.objective, gradient, variables, limits.lower, limits.upper, 10**ODD
    )
    objective = max(steepest_term(gradient, units), min(1.0, sizes.objective))
    rows = steepness_of_rows(sample.jacobian, units, variables, sizes.rows, FLATTEST)
    return Scaling(
        scale_into(objective, FLATTEST, STEEPEST),
        scales_into(rows, FLATTEST, STEEPEST),
        positive_part(units) if odd else None,
    )


def misfit(present: Scaling, better: Scaling) -> float:
    """The decades between the two: the worst of objective, rows and variables, each in the mean."""

    def decades(old: Vector | float | None, new: Vector | float | None) -> float:
        ratios = np.atleast_1d((1.0 if old is None else old) / (1.0 if new is None else new))
        return float(np.mean(np.log10(ratios) ** 4) ** 0.25) if ratios.size else 0.0

    return max(decades(old, new) for old, new in zip(present, better, strict=True))
