"""`trace` and `minimize(jac="trace")`: what they return, and what they refuse."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import special
from scipy.interpolate import CubicSpline
from scipy.optimize import LinearConstraint, NonlinearConstraint

import eqtr


def traced(objective, x0=(0.5, 2.0), **keywords):
    return eqtr.trace(eqtr.Problem(x0=x0, objective=objective, **keywords))


def test_the_new_problem_keeps_the_rest_and_pickles():
    given = eqtr.Problem(
        x0=[0.5, 0.25],
        objective=lambda x: 3 * x[0] + 4 * x[1],
        constraints=lambda x: x @ x,
        constraint_upper=1,
        lower=0,
        maximize=True,
    )
    result = eqtr.solve(pickle.loads(pickle.dumps(eqtr.trace(given))))
    assert (result.success, result.fun) == (True, pytest.approx(5))
    assert result.nhev > 0
    assert given.gradient is None


def test_no_constraints():
    assert eqtr.solve(traced(lambda x: np.sum((x - 3) ** 4 + x * x))).success


def test_the_check_stays_inside_the_bounds():
    points = []
    traced(lambda x: points.append(x) or x @ x, (0.0, 9.0), lower=0, upper=[1e-3, 1])
    real = np.array([x for x in points if isinstance(x, np.ndarray)])
    assert len(real) == len(points) - 1
    assert ((real >= 0) & (real <= [1e-3, 1])).all()


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: np.sum(x**1.5), 0),
        (lambda x: np.sum(x * np.sqrt(x) + x), 1),
        (lambda x: np.sum(x * abs(x) ** 0.852), 0),
        (lambda x: np.linalg.norm(x) ** 2, 0),
        (lambda x: np.sum(np.where(x > 1, np.log(x), 2 * x)), 2),
        (lambda x: np.sum(np.sqrt(x) ** 2), np.nan),  # no rule finds it, so none is claimed
    ],
)
def test_slopes_at_zero(function, expected):
    np.testing.assert_array_equal(traced(function).gradient([0, 0]), [expected] * 2)


def test_a_sum_inside_a_product_keeps_the_hessian_sparse():
    problem = traced(lambda x: x[0] * np.sum(x[1:] ** 2), np.ones(501))
    assert problem.hessian_structure[0].size == 1000


def length(x):
    return float(x @ x)


def test_a_returned_float_is_traced():
    for _ in range(12):  # Python changes how it calls, once a function is warm
        assert traced(lambda x: length(x + 1)).gradient([1, 2]).tolist() == [4, 6]
    assert eqtr.minimize(lambda x, c: length(x - c), [0], (2,), jac="trace").x == pytest.approx(2)


def capped(x):
    value = length(x)
    return min(value, 100)


def branch(x):
    if x[0] > 0:
        return x[0]
    return x[1]


def write(x):
    values = np.zeros(2)
    values[0] = x[0]
    return values.sum()


def add_in_place(x):
    values = np.zeros(2)
    values += x
    return values.sum()


@pytest.mark.parametrize(
    ("function", "line", "remedy"),
    [
        (branch, "if x[0] > 0:", "np.where"),
        (capped, "float(x @ x)", "conversions"),
        (write, "values[0] = x[0]", "np.zeros_like"),
        (add_in_place, "values += x", "np.zeros_like"),
        (lambda x: math.sin(x[0]), "math.sin(x[0])", "np.sin"),
        (lambda x: max(x[0], x[1]), "max(x[0], x[1])", "np.maximum"),
        (lambda x: x[x > 1].sum(), "x[x > 1]", "np.where"),
        (lambda x: np.sort(x)[0], "np.sort(x)", "np.maximum"),
        (lambda x: special.logsumexp(x), "logsumexp(x)", "np.logaddexp.reduce"),  # noqa: PLW0108
        (lambda x: special.j0(x[0]), "special.j0", "np.interp"),
        (lambda x: CubicSpline([0, 1], [0, 1])(x).sum(), "CubicSpline", "compiled"),
        (lambda x: np.fft.fft(x)[0].real, "np.fft.fft", "compiled"),
    ],
)
def test_a_refusal_shows_the_line_and_the_remedy(function, line, remedy):
    with pytest.raises(ValueError, match="objective cannot be traced") as caught:
        traced(function)
    reason, place = str(caught.value).split('  File "')
    assert line in place
    assert remedy in reason


def test_a_trace_that_differs_from_its_function_is_refused():
    calls = itertools.count()
    with pytest.raises(ValueError, match="constraints cannot be traced: at x0 .* in entry 1"):
        traced(np.sum, constraints=lambda x: [x[0], x[1] + next(calls)])
    with pytest.raises(ValueError, match="near x0"):
        traced(lambda x: x[0] - 0.5 if isinstance(x, np.ndarray) else 0.0)


@pytest.mark.parametrize(
    "function",
    [lambda x: np.sum(1e8 + x - 1e8), lambda x: np.sum(1 - np.cos(1e-4 * x))],
)
def test_cancellation_is_not_taken_for_a_wrong_trace(function):
    assert traced(function).objective([0.3, 0.7]) == pytest.approx(function(np.array([0.3, 0.7])))


def test_a_mistake_in_a_function_is_its_own_error():
    with pytest.raises(IndexError):
        traced(lambda x: x[5])
    with pytest.raises(ValueError, match="one number"):
        traced(lambda x: x)
    with pytest.raises(ValueError, match="limits for 3 constraints, but 2"):
        traced(np.sum, constraints=lambda x: x, constraint_lower=np.zeros(3))


def test_minimize_traces_every_kind_of_constraint():
    constraints = [
        NonlinearConstraint(lambda x: x @ x, -np.inf, 2),
        LinearConstraint([[1, -1, 0]], 0, 0),
        {"type": "ineq", "fun": lambda x, top: [top - x[2], x[:2] + 5], "args": (0.0,)},
    ]
    result = eqtr.minimize(
        lambda x, target: np.sum((x - target) ** 2),
        np.zeros(3),
        args=(3.0,),
        jac="trace",
        constraints=constraints,
        bounds=[(-4, 4)] * 3,
    )
    assert result.success
    assert result.x == pytest.approx([1, 1, 0], abs=1e-6)
    assert result.v[0] == pytest.approx([2])
    assert result.jac[0] == pytest.approx(2 * result.x[None], abs=1e-15)
    assert result.nhev > 0


@pytest.mark.parametrize("wave", [np.sin, np.cos])
def test_sines_and_cosines_are_right_to_three_units_at_any_angle(wave):
    rng = np.random.default_rng(0)
    angles = rng.normal(size=5000) * 10 ** rng.uniform(-8, 7, 5000)
    angles = np.concatenate([angles, np.arange(0, 60_000, 7) * np.pi / 2, [1e300, 1e-310]])
    problem = eqtr.Problem(x0=np.ones(angles.size), objective=lambda x: x[0], constraints=wave)
    traced, expected = eqtr.trace(problem).constraints, wave(angles)
    assert (abs(traced(angles) - expected) <= 3 * np.spacing(abs(expected))).all()
    assert np.isnan(traced(np.resize([np.inf, np.nan], angles.size))).all()
