"""The status and the answer do not depend on the units or the origin."""

import numpy as np
import pytest
from formulas import build, exp
from planted import SOURCES, converted, planted, random_units

import eqtr
from eqtr._options import EQUALITY_METHODS, METHODS

INF = np.inf


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("change", ["none", "scale", "shift", "start at zero"])
def test_a_planted_minimum_is_found(method, source, change):
    for seed in range(2):
        problem, best = planted(seed, limits=method not in EQUALITY_METHODS)
        units = random_units(seed, problem, 6 * (change != "none"), 1e4 * (change == "shift"))
        if change == "start at zero":
            units = units._replace(origin=-problem.x0 * units.columns)
        result = eqtr.solve(converted(problem, units, source), method)
        assert result.status == "optimal"
        assert units.x(result.x) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_start_that_misleads_about_the_sizes(method):
    problem, best = planted(0, limits=method not in EQUALITY_METHODS, distance=1e4)
    result = eqtr.solve(problem, method)
    assert result.status == "optimal"
    assert result.x == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("error", [1e-6, 1.0, 1e6])
def test_given_sizes_right_or_wrong_lead_to_the_minimum(error):
    problem, best = planted(3)
    units = random_units(3, problem)
    problem = converted(problem, units)
    problem.variable_sizes, problem.constraint_sizes = error * units.columns, error * units.rows
    problem.objective_size = error * units.weight
    result = eqtr.solve(problem)
    assert result.success
    assert units.x(result.x) == pytest.approx(best, abs=1e-5)


def test_given_sizes_set_the_steps():
    problem, _ = planted(4)
    counts = []
    for exponent in (0, 20, -30):
        units = random_units(0, problem, 0)
        units = units._replace(columns=2.0 ** (exponent * np.resize([1, -1, 0], 8)))
        other = converted(problem, units, "bfgs")
        other.variable_sizes = units.columns
        counts.append([record.fun for record in eqtr.solve(other).history[:5]])
    assert counts[0] == counts[1] == counts[2]


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"variable_sizes": [1, 0]}, r"variable_sizes\[1\] is 0.0; a size must be positive"),
        ({"variable_sizes": [1, 2, 3]}, "variable_sizes has 3 entries, but needs 2"),
        ({"constraint_sizes": [1, 2]}, "constraint_sizes has 2 entries, but needs 1"),
        ({"objective_size": np.nan}, "objective_size.* must be finite"),
    ],
)
def test_bad_sizes_are_named(sizes, message):
    with pytest.raises(ValueError, match=message):
        eqtr.solve(build(lambda a, b: (a * a, a + b), [1, 1], **sizes))


def valley(a, b):
    return 100 * (b - a * a) ** 2 + (1 - a) ** 2


def decay(rate, amount):
    times = (0.5, 1, 2, 3)
    return sum((amount * exp(-rate * t) - 2 * np.exp(-0.7 * t)) ** 2 for t in times)


HIDDEN = {
    "behind an idle penalty": (
        build(
            lambda s, a, b: (valley(a, b) + 1e12 * s, a + b - s),
            [0, -1.2, 1],
            lower=[0, -INF, -INF],
            constraint_upper=20,
        ),
        [0, 1, 1],
    ),
    "behind a penalty that is paid": (
        build(
            lambda s, a, b: ((a - b - 1) ** 2 + 1e9 * s, a + b + s, a + b),
            [2, 0, 3],
            lower=[0, -INF, -INF],
            constraint_lower=[5, -INF],
            constraint_upper=[INF, 3],
        ),
        [2, 2, 1],
    ),
    "behind a stiff spring": (
        build(lambda a, b: (1e9 * (a + b - 1) ** 2 + (a - b - 3) ** 2,), [0.5, 0.5]),
        [2, -1],
    ),
    "behind a large constant": (
        build(lambda a, b: (1e9 + (a - 1) ** 2 + (b - 2) ** 4 + (b - 2) ** 2,), [0, 0]),
        [1, 2],
    ),
    "beside a bound": (build(lambda d, a: (decay(1e9 * d, a),), [0, 1], lower=0), [7e-10, 2]),
    "beside a wall": (
        build(lambda a, b: (exp(500 * (a - 1)) - a + (b - 1) ** 2,), [1.05, 0]),
        [1 - np.log(500) / 500, 1],
    ),
}


@pytest.mark.parametrize("name", HIDDEN)
@pytest.mark.parametrize("source", ["exact", "bfgs"])
def test_no_error_hides(name, source):
    problem, best = HIDDEN[name]
    for seed in range(3):
        units = random_units(seed, problem, 5 * (seed > 0))
        result = eqtr.solve(converted(problem, units, source))
        assert result.success
        assert units.x(result.x) == pytest.approx(best, rel=1e-4, abs=1e-13)


def test_small_violations_do_not_add_up_along_a_chain():
    """u'' + exp(u) = 0 on a fine grid: the linearised solution is 1% off, and all but feasible."""
    size = 20_000
    index, square = np.arange(size), (size + 1) ** -2
    problem = eqtr.Problem(
        x0=np.zeros(size),
        objective=lambda u: 0.0,
        gradient=np.zeros_like,
        constraints=lambda u: np.diff(u, 2, prepend=0, append=0) + square * np.exp(u),
        jacobian=lambda u: np.append(square * np.exp(u) - 2, np.ones(2 * size - 2)),
        jacobian_structure=(
            np.r_[index, index[1:], index[:-1]],
            np.r_[index, index[:-1], index[1:]],
        ),
        hessian=lambda u, y, weight: square * y * np.exp(u),
        hessian_structure=(index, index),
    )
    assert eqtr.solve(problem).x.max() == pytest.approx(0.14053921, rel=1e-4)


def test_a_limit_of_scipys_holds_however_large():
    result = eqtr.minimize(lambda x: (x[0] / 1e19 - 5) ** 2, [1e19], bounds=[(0, 2e19)])
    assert result.x == pytest.approx([2e19])
    for method in ("auto", "hybrid"):
        result = eqtr.minimize(lambda x: (x[0] - 5) ** 2, [0], (), method, bounds=[(-1e20, 1e20)])
        assert result.x == pytest.approx([5])


def test_rounding_in_the_jacobian_does_not_inflate_a_size():
    """Total derivatives that come from linear solves hold 1e-16 in place of zero."""
    matrix = np.eye(6, 7, 1)
    matrix[:, 0] = [1, *[1e-16] * 5]
    problem = eqtr.Problem(
        x0=[0, 1, 1, 1, 1, 1, 1],
        objective=lambda x: np.cosh(x[1] - 2),
        constraints=lambda x: matrix @ x - 2,
        jacobian=lambda x: matrix,
    )
    assert eqtr.solve(problem, maxiter=0)._sizes.variables[0] < 10
