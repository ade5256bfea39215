"""What users rely on without asking for it. Every answer here is known in closed form."""

import itertools
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import eqtr

every_order = pytest.mark.parametrize("order", [0, 1, 2], ids=["values", "gradients", "hessians"])


def bowl(centre, order, scale=1.0, units=1.0, wrap=lambda function: function):
    """scale * sum(cosh(x / units - centre)), with derivatives up to the given order."""
    functions = {
        "fun": lambda x: scale * np.cosh(x / units - centre).sum(),
        "jac": lambda x: scale * np.sinh(x / units - centre) / units,
        "hess": lambda x: np.diag(scale * np.cosh(x / units - centre) / units**2),
    }
    return {name: wrap(functions[name]) for name in list(functions)[: order + 1]}


def product_is(value, order, wrap=lambda function: function):
    """x[0] * x[1] = value."""
    derivatives = {
        "jac": lambda x: np.array([[x[1], x[0]]]),
        "hess": lambda x, v: v[0] * np.array([[0.0, 1.0], [1.0, 0.0]]),
    }
    given = {name: wrap(derivatives[name]) for name in list(derivatives)[:order]}
    return NonlinearConstraint(wrap(lambda x: x[:1] * x[1:]), value, value, **given)


def assert_solved(result, x, atol=1e-6):
    assert result.success, result.message
    assert_allclose(result.x, x, atol=atol, rtol=0)


@every_order
@pytest.mark.parametrize("x0", [[-1, 2, 0, 1, 7], [-9, 9, 5, 0, 0], [0, 0, 0.1, 1, 7]])
def test_any_start_and_any_bounds(x0, order):
    lower = np.array([-1, -np.inf, 0, 1, 7])
    upper = np.array([np.inf, 2, 1, 1 + 1e-12, 7])
    centre = np.array([-2, 3, 0.3, 2, 6])

    def inside(function):
        def checked(x):
            assert (np.clip(x, lower, upper) == x).all()
            return function(x)

        return checked

    result = eqtr.minimize(x0=x0, bounds=Bounds(lower, upper), **bowl(centre, order, wrap=inside))
    assert_solved(result, np.clip(centre, lower, upper), 1e-7)


@every_order
def test_the_answer_lies_on_bounds_that_barely_press(order):
    result = eqtr.minimize(x0=[1, 1, 1], bounds=[(0, 5)], **bowl(np.array([0, -1e-4, -1]), order))
    assert_solved(result, 0)


@every_order
def test_empty_repeated_and_surplus_constraints(order):
    constraints = [
        {"type": "eq", "fun": lambda x: np.zeros(0)},
        LinearConstraint(np.zeros((0, 2))),
        LinearConstraint([[0, 0], [1, 1]], [0, -np.inf], [0, np.inf]),
        product_is(6, order),
        product_is(6, order),
        LinearConstraint([[1, 1], [3, -2]], [5, 0], [5, 0]),
    ]
    result = eqtr.minimize(x0=[1, 1], constraints=constraints, **bowl(0, order))
    assert_solved(result, [2, 3])
    assert [part.size for part in result.v] == [0, 0, 2, 1, 1, 2]


@every_order
@pytest.mark.parametrize("dtype", [np.int8, np.uint16, np.float32])
def test_input_of_other_types(dtype, order):
    x0, one = np.array([3, 0], dtype), np.ones(1, dtype)
    result = eqtr.minimize(
        x0=x0,
        bounds=Bounds(0 * one, 9 * one),
        constraints=LinearConstraint(np.ones((1, 2), dtype), one, one),
        **bowl(0, order),
    )
    assert_solved(result, 0.5)
    assert result.x.dtype == np.float64
    assert x0.tolist() == [3, 0]


@every_order
def test_functions_in_single_precision(order):
    def single(function):
        return lambda x, *rest: np.float32(function(x.astype(np.float32), *rest))

    result = eqtr.minimize(
        x0=[2, 1], constraints=product_is(2, order, single), **bowl(0, order, wrap=single)
    )
    assert_solved(result, 2**0.5, 2e-3)


@every_order
def test_functions_that_overwrite_their_input_and_reuse_their_output(order):
    scratch = np.zeros(4)

    def careless(function):
        def wrapped(*arguments):
            value = np.asarray(function(*arguments))
            for argument in arguments:
                argument[:] = np.nan
            scratch[: value.size] = value.ravel()
            return scratch[: value.size].reshape(value.shape)

        return wrapped

    tidy = eqtr.minimize(x0=[3, 1], constraints=product_is(2, order), **bowl(0, order))
    result = eqtr.minimize(
        x0=[3, 1], constraints=product_is(2, order, careless), **bowl(0, order, wrap=careless)
    )
    assert_solved(result, 2**0.5)
    assert_array_equal(result.x, tidy.x)


@every_order
def test_no_function_is_called_twice_running_at_one_point(order):
    logs = []

    def logged(function):
        logs.append(log := [])
        return lambda *arguments: log.append(np.hstack(arguments)) or function(*arguments)

    result = eqtr.minimize(
        x0=[3, 1], constraints=product_is(2, order, logged), **bowl(0, order, wrap=logged)
    )
    assert_solved(result, 2**0.5)
    for log in logs:
        assert not any(np.array_equal(*pair) for pair in itertools.pairwise(log))
    assert result.nfev == len(logs[order + 1])


def test_a_sparse_matrix_with_repeats_is_left_as_it_is():
    matrix = sp.csr_matrix(([1.0, 0.25, 0.75], [1, 0, 0], [0, 3]), shape=(1, 2))
    for constraint in (
        LinearConstraint(matrix, 4, 4),
        NonlinearConstraint(np.sum, 4, 4, jac=lambda x: matrix),
    ):
        assert_solved(eqtr.minimize(x0=[0, 1], constraints=constraint, **bowl(0, 2)), 2)
        assert (matrix.indices.tolist(), matrix.data.tolist()) == ([1, 0, 0], [1, 0.25, 0.75])


@every_order
@pytest.mark.parametrize(
    ("objective", "row", "units"),
    [
        (1e-12, 1, 1),
        (1e12, 1, 1),
        (1, 1e-10, 1),
        (1, 1e10, 1),
        (1, 1, 1e-7),
        (1, 1, 1e7),
        (1, 1, [1e5, 1e-5, 1]),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow encountered in cosh")  # at a rejected trial point
def test_scales(objective, row, units, order):
    units, centre = np.full(3, units, float), np.array([1.0, 2.0, 3.0])
    result = eqtr.minimize(
        x0=units * [2, 1, 1],
        constraints=LinearConstraint(row / units, 7.5 * row, 7.5 * row),
        **bowl(centre, order, objective, units),
    )
    assert result.success, result.message
    assert_allclose(result.x / units, centre + 0.5, atol=1e-5)


@pytest.mark.parametrize("order", [1, 2])
def test_a_tight_tolerance_is_met_after_the_objective_stops_changing(order):
    arguments = bowl(np.array([1.0, 2.0]), order)
    exact = arguments.pop("fun")
    result = eqtr.minimize(lambda x: 1e9 + exact(x), [3, -1], tol=1e-13, **arguments)
    assert_solved(result, [1, 2], 1e-12)


@pytest.mark.parametrize("x0", [[0.0, 0.0], [0.0, 0.5]])
def test_no_success_at_a_saddle(x0):
    result = eqtr.minimize(
        lambda x: np.cos(x[0]) + x[1] ** 2,
        x0,
        jac=lambda x: [-np.sin(x[0]), 2 * x[1]],
        hess=lambda x: np.diag([-np.cos(x[0]), 2]),
        bounds=[(-4, 4)],
    )
    assert_solved(result, [np.copysign(np.pi, result.x[0]), 0])


@pytest.mark.parametrize(
    "method", ["interior-point", "curved-penalty", "hybrid", "robust-sqp", "nonmonotone"]
)
@pytest.mark.parametrize("hessian", ["bfgs", "sr1", "finite-difference"])
def test_every_method_works_from_values_alone(method, hessian):
    result = eqtr.minimize(
        x0=[3, 1], constraints=product_is(2, 0), method=method, hessian=hessian, **bowl(0, 0)
    )
    assert_solved(result, 2**0.5)


def test_undefined_trial_points_shorten_the_step():
    result = eqtr.minimize(
        lambda x: x[0] - np.log(x[0]) if x[0] > 0 else np.nan,
        [30.0],
        jac=lambda x: 1 - 1 / x,
        hess=lambda x: 1 / x**2,
    )
    assert_solved(result, [1])


def test_a_solve_inside_a_solve():
    def least(x):
        return eqtr.minimize(x0=[0.0], bounds=[(x[0], None)], tol=1e-10, **bowl(-1.0, 2))

    def value_and_slope(x):
        inner = least(x)
        return inner.fun - np.sinh(2) * x[0], -inner.v[0] - np.sinh(2)

    assert_solved(eqtr.minimize(value_and_slope, [0.5], jac=True), [1])


def test_threads_change_no_digit():
    def solve(case):
        value, order = 2 + case, case % 3
        result = eqtr.minimize(x0=[3, 1], constraints=product_is(value, order), **bowl(0, order))
        return result.success, result.x.tobytes(), result.nfev

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(solve, range(9))) == [solve(case) for case in range(9)]


@pytest.mark.parametrize("hessian", ["bfgs", "sr1", "finite-difference"])
def test_many_variables_without_a_hessian_need_no_square_array(hessian):
    size = 3000
    centre = np.sin(np.arange(size))
    arguments = {"constraints": LinearConstraint(np.ones(size), 0, 0), **bowl(centre, 1)}
    tracemalloc.start()
    try:
        result = eqtr.minimize(x0=np.ones(size), hessian=hessian, **arguments)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_solved(result, centre - centre.mean())
    assert peak < 2 * size**2
