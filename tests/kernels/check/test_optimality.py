"""The measure behind every claim of success."""

import numpy as np
import pytest

from eqtr._kernels.basics.patterns import from_entries
from eqtr._kernels.check.optimality import Conditions

INF = np.inf


def measure(x, gradient, y, sign=1.0, columns=(1, 1), row=1.0, weight=1.0, shift=0.0):
    """At a point of: 0 <= x[0], x[0] + x[1] <= 2, reached from (1, 1). Then in other units."""
    columns, x = np.array(columns, float), np.array(x, float)
    lower, upper, origin = (
        columns * (np.array(v) + shift) for v in ([0, -INF], [INF, INF], [1, 1])
    )
    conditions = Conditions(
        (lower, upper),
        (np.array([-INF]), np.array([2 * row])),
        sign,
        origin,
        (columns, np.array([row]), weight),
        (None, np.array([20 * row]), None),
        1e-8,
    )
    return conditions.measure(
        columns * (x + shift),
        0.0,
        np.array([row * x.sum()]),
        weight * np.array(gradient) / columns,
        from_entries((1, 2), [0, 0], [0, 1], row / columns),
        np.array([y * weight / row]),
    )


def test_a_solution_has_no_error():
    errors = measure([0, 2], [1, -1], 1)
    assert errors.worst == 0
    assert list(errors.bound_multipliers) == [-2, 0]
    assert measure([0, 2], [-1, 1], -1, sign=-1).worst == 0


BROKEN = [
    ([0, 2], [1, 1], -1),  # a multiplier of the wrong sign
    ([0, 1.75], [1, -1], 1),  # on a constraint that is not active
    ([0.125, 1.875], [1, -1], 1),  # on a bound that is not active
    ([0, 2], [-4, -1], 1),  # pulling off a bound
    ([0, 2], [1, -1], 0.5),  # not stationary
    ([0, 2], [1e9, -1], 0.5),  # nor beside a steep term
    ([0, 2], [1, -1], np.nan),
    ([0, 2.5], [1, -1], 1),  # violated
]


@pytest.mark.parametrize(("x", "gradient", "y"), BROKEN)
def test_each_broken_condition_shows_in_any_units(x, gradient, y):
    plain = measure(x, gradient, y).worst
    assert plain > 0.1
    rng = np.random.default_rng(0)
    for first, second, row, weight in 10 ** rng.uniform(-12, 12, (20, 4)):
        units = {"columns": (first, second), "row": row, "weight": weight}
        assert measure(x, gradient, y, **units).worst == pytest.approx(plain)
        assert measure(x, gradient, y, shift=1e4, **units).worst > 0.1


def test_the_violation_is_relative_to_the_largest_term():
    errors = measure([1, 5], [0, 0], 0)
    assert (errors.violation, errors.violation_norm, errors.relative_violation) == (4, 4, 1)
    assert measure([0, 2 + 1e-6], [0, 0], 0).relative_violation == pytest.approx(1e-6, rel=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_no_surroundings_make_an_error_larger_than_it_is_without_them(seed):
    rng, n, m, small = np.random.default_rng(seed), 4, 2, 0

    def spread(*shape):
        """Of many sizes, and often zero."""
        return 10 ** rng.uniform(-9, 3, shape) * (rng.random(shape) < 0.8)

    for _ in range(300):
        x, y, values = rng.normal(size=n), spread(m), rng.normal(size=m)
        dense, lower = spread(m, n) * rng.choice([-1, 1], (m, n)), np.tril(spread(n, n))
        jacobian, hessian = (from_entries(a.shape, *a.nonzero(), a[a != 0]) for a in (dense, lower))
        gradient = 1e-6 * spread(n) * rng.choice([-1, 1], n) - dense.T @ y
        bounds = x - np.where(rng.random(n) < 0.5, spread(n), INF), np.full(n, INF)
        limits = np.full(m, -INF), values + 1e-6 * spread(m)
        caps = None, 1e-3 + spread(m), None
        origin, estimates = x + spread(n), (0.1 + spread(n), np.ones(m), 1)
        conditions = Conditions(bounds, limits, 1.0, origin, estimates, caps, 1e-8)
        point = x, 0.0, values, gradient, jacobian, y, hessian, 1.0
        blind = conditions.measure(*point).worst
        assert conditions.measure(*point, spread(2 * n + m)).worst <= blind * (1 + 1e-12)
        small += blind < 1e-3
    assert small > 10
