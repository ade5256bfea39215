"""Each status is reached with its evidence, and not without it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from formulas import build, exp, log
from planted import converted, random_units

import eqtr
from eqtr._options import METHODS

INF = np.inf


def in_three_units(problem, method="auto"):
    for seed in range(3):
        units = random_units(seed, problem, 5 * (seed > 0))
        result = eqtr.solve(converted(problem, units), method)
        yield result, result.fun / units.weight


@pytest.mark.parametrize(
    "problem",
    [
        build(lambda a, b: (a * b, a * a - 4), [1, 1]),
        build(lambda a, b: (-a - b, 2 * a - b), [1, 3], lower=0),
        build(lambda a, b: (-a, b - a * a), [1, 3], constraint_lower=0),
        build(lambda a: (-log(a),), [1], lower=1e-3),
    ],
)
def test_unbounded(problem):
    assert [result.status for result, _ in in_three_units(problem)] == ["unbounded"] * 3


@pytest.mark.parametrize(
    ("problem", "least"),
    [
        (
            build(lambda a, b: (-a - b, exp(-a * a - b * b)), [3, 1], constraint_lower=0.5),
            -math.sqrt(2 * math.log(2)),
        ),
        (build(lambda *x: (-math.prod(x),), [1] * 12, lower=0, upper=100), -1e24),
        (build(lambda a: (-(a**8), a), [1], lower=0, constraint_upper=1e7), -1e56),
        (build(lambda a, b: (a + 2 * b, a + b), [1, 1], lower=0, constraint_lower=1e9), 1e9),
    ],
)
@pytest.mark.parametrize("method", ["auto", "robust-sqp"])
def test_a_huge_or_distant_minimum_is_neither_unbounded_nor_infeasible(problem, least, method):
    for result, value in in_three_units(problem, method):
        if method == "auto" or result.status != "stalled":
            assert result.success
            assert value == pytest.approx(least)


@pytest.mark.parametrize(
    "problem",
    [
        build(lambda a, b: (a, a * a + b * b + 1), [1, 2]),
        build(
            lambda a, b: (-a, a + b, a + b),
            [0, 0],
            constraint_lower=[2, -INF],
            constraint_upper=[INF, 1],
        ),
        build(
            lambda a, b: (-log(a) - log(b), a + b),
            [2e6, 2e6],
            lower=[1.3e6, 700_001],
            constraint_upper=2e6,
        ),
    ],
)
def test_infeasible(problem):
    assert [result.status for result, _ in in_three_units(problem)] == ["infeasible"] * 3


@pytest.mark.parametrize(
    ("problem", "least"),
    [
        (build(lambda a, b, c: (10 * a * b - c * c,), [0, 0, 0], lower=0, upper=1), -1),
        (build(lambda a, b: ((a - 1e8) ** 2 + (b * b - 1) ** 2,), [1e8, 0]), 0),
        (build(lambda a, b: (1e10 * (a - 1) ** 2 + (b * b - 1) ** 2,), [0, 0]), 0),
    ],
)
def test_a_saddle_is_left(problem, least):
    for result, value in in_three_units(problem):
        assert result.success
        assert value == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
def test_a_saddle_that_short_steps_converge_to_is_left(method, hessian):
    problem = build(lambda a, b: (a**4 + a * a - 6 * a + (b * b - 1) ** 2,), [3, 0])
    result = eqtr.solve(problem, method=method, hessian=hessian)
    assert result.success
    assert abs(result.x) == pytest.approx([1, 1])


def blurred(error):
    """A kink of this size at the minimum leaves no point with a smaller error."""
    problem = build(lambda a, b: (a + b, a * a + b * b - 2), [-2, -0.5])
    problem.gradient = lambda x: 1 + error * np.array([1, -1]) * (1 if x[0] > x[1] else -1)
    return problem


def test_acceptable_is_the_same_check_at_a_looser_tolerance():
    result = eqtr.solve(blurred(2e-7))
    assert (result.status, result.success) == ("acceptable", True)
    assert 1e-8 < result.optimality <= 1e-6
    assert eqtr.solve(blurred(2e-7), tol=1e-6).status == "optimal"
    assert not eqtr.solve(blurred(2e-7), "interior-point", acceptable_tol=1e-8).success


def test_stalled():
    assert eqtr.solve(blurred(1e-4), "interior-point").status == "stalled"


def valley(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


@pytest.mark.parametrize(
    "objective",
    [lambda x: round(valley(x), 8), lambda x: float(valley(x.astype(np.float32)))],
)
def test_longer_steps_see_through_lost_digits(objective):
    result = eqtr.solve(eqtr.Problem(x0=[-1.2, 1], objective=objective))
    assert result.x == pytest.approx([1, 1], abs=1e-2)


@pytest.mark.parametrize("digits", [0, 1, 2, 3, 4])
def test_a_coarse_function_has_no_false_minimum(digits):
    result = eqtr.solve(eqtr.Problem(x0=[-1.2, 1], objective=lambda x: round(valley(x), digits)))
    assert not result.success or valley(result.x) < 10.0**-digits


def test_a_function_that_stays_too_coarse_is_called_so():
    result = eqtr.solve(eqtr.Problem(x0=[-1.2, 1], objective=lambda x: round(valley(x), 3)))
    assert result.status == "stalled"
    assert "too coarse for finite differences" in result.message


@pytest.mark.parametrize("far", [1e15, 1e19])
def test_rounding_excuses_nothing_where_the_variables_have_run_out(far):
    # The least of x - y is -1, but so far out a gap of 1 to the limit is lost in rounding.
    problem = build(lambda a, b: (a - b, a - b), [1, 1], constraint_lower=-1)
    result = eqtr.solve(problem, start=replace(eqtr.solve(problem), x=np.full(2, far)))
    assert not result.success or result.fun == pytest.approx(-1)


@pytest.mark.parametrize("method", ["auto", "robust-sqp"])
@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("side", [1, -1])
def test_a_success_has_no_multiplier_on_a_limit_that_is_not_there(method, sense, side):
    # The idle row has no slope at the answer, so any multiplier on it balances the forces.
    problem = build(
        lambda a, b: (sense * (a * a + (b - 1) ** 2), side * a**4, b),
        [0, 3],
        constraint_lower=[-INF if side > 0 else -1, 2],
        constraint_upper=[1 if side > 0 else INF, INF],
        maximize=sense < 0,
    )
    start = replace(eqtr.solve(problem), multipliers=sense * np.array([-80.0 * side, -2]))
    result = eqtr.solve(problem, method, start=start)
    assert result.status == "optimal"
    assert result.multipliers == pytest.approx([0, -2 * sense], abs=1e-6)


@pytest.mark.parametrize("far", [1e9, 1e11, 1e13, 1e15, 1e18])
def test_equations_that_contradict_each_other_do_not_hold_far_out(far):
    problem = build(
        lambda a, b: (0, a - b, a - b), [0, 0], constraint_lower=[0, 1], constraint_upper=[0, 1]
    )
    start = replace(eqtr.solve(problem), x=np.array([far + 0.5, far]))
    assert not eqtr.solve(problem, start=start).success


@pytest.mark.parametrize("far", [1e10, 1e14, 9e18])
def test_a_root_that_does_lie_far_out_is_found_to_rounding(far):
    problem = build(
        lambda a, b, c: (0, a, 1 / 3 * a - b, 0.1 * a + 0.7 * b - c),
        [0, 0, 0],
        constraint_lower=[far, 0, 0],
        constraint_upper=[far, 0, 0],
    )
    result = eqtr.solve(problem)
    assert result.status == "optimal"
    assert result.x == pytest.approx([far, far / 3, far / 3], rel=1e-12)
