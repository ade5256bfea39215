"""The measure behind every claim of success."""

import numpy as np
import pytest

from eqtr._kernels.optimality import Conditions
from eqtr._kernels.sparse import from_entries
from eqtr._model.termination import Errors


def measure(x, gradient, y, row=(1.0, 1.0), sign=1.0):
    """At a point of: 0 <= x[0], row'x <= 2."""
    x, row = np.array(x, float), np.array(row)
    limits = [0, -np.inf], [np.inf, np.inf], [-np.inf], [2]
    conditions = Conditions(*(np.array(each, float) for each in limits), sign, 1.0, np.ones(1))
    jacobian = from_entries((1, 2), [0, 0], [0, 1], row)
    return Errors._make(
        conditions.measure(
            x, 0.0, np.array([row @ x]), np.array(gradient, float), jacobian, np.array([y], float)
        )
    )


def test_a_solution_has_no_error():
    errors = measure([0, 2], [1, -1], 1)
    assert errors.worst == 0
    assert list(errors.bound_multipliers) == [-2, 0]
    assert measure([0, 2], [-1, 1], -1, sign=-1).worst == 0


@pytest.mark.parametrize(
    ("x", "gradient", "y", "optimality"),
    [
        ([0, 2], [1, 1], -1, 1),  # a multiplier of the wrong sign
        ([0, 1.75], [1, -1], 1, 0.25),  # on a constraint that is not active
        ([0.125, 1.875], [1, -1], 1, 0.25),  # on a bound that is not active
        ([0, 2], [-4, -1], 1, 0.75),  # pulling off a bound
        ([0, 2], [1, -1], 0.5, 0.5),  # not stationary
        ([0, 2], [1, -1], np.nan, np.inf),
    ],
)
def test_each_broken_condition_shows(x, gradient, y, optimality):
    assert measure(x, gradient, y).optimality == pytest.approx(optimality)


def test_the_violation_is_relative_to_the_limit_or_to_large_terms():
    errors = measure([1, 2], [0, 0], 0)
    assert (errors.violation, errors.relative_violation) == (1, 0.5)
    assert measure([1, -1 + 3e-6], [0, 0], 0, (1e6, 1e6)).relative_violation == pytest.approx(1e-6)
    assert measure([3e-6, 0], [0, 0], 0, (1e6, 1e6)).relative_violation == pytest.approx(1 / 3)
