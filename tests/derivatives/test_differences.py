"""Differences against the derivatives of functions that are known in closed form."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from evaluators import evaluator_of
from numpy.testing import assert_allclose, assert_array_equal

import eqtr
from eqtr._derivatives.groups import hessian_groups, jacobian_groups


def prepared(x, options=None, keep_feasible=None, **arguments):
    problem = eqtr.Problem(x0=x, **{"objective": sum_of_sines, **arguments})
    return evaluator_of(problem, options, keep_feasible)


def sum_of_sines(x):
    return np.sin(x).sum()


def assert_within_its_doubt(evaluator, x, slopes, most=2e-4):
    evaluator.sharpen()
    error = abs(evaluator.gradient(x) - slopes)
    ((error_bound, _),) = evaluator.error_bounds()
    assert (error < error_bound.weighted(np.ones(1))).all()
    assert error_bound.weighted(np.ones(1)).max() < most


def awkward_box(random, size):
    """A point with variables that are free, on a bound, near one, hemmed in, and fixed."""
    x = random.normal(size=size)
    rooms = [np.inf, 0.0, 1e-10, 1e-5, 1.0]
    lower, upper = x - random.choice(rooms, size), x + random.choice(rooms, size)
    return x, lower, upper


def inside(function, lower, upper):
    def checked(x):
        assert (lower <= x).all()
        assert (x <= upper).all()
        return function(x)

    return checked


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("with_pattern", [False, True])
def test_first_derivatives_stay_inside_the_bounds(seed, with_pattern):
    random = np.random.default_rng(seed)
    x, lower, upper = awkward_box(random, 20)
    matrix = random.normal(size=(12, 20)) * (random.random((12, 20)) < 0.15)
    evaluator = prepared(
        x,
        objective=inside(sum_of_sines, lower, upper),
        constraints=inside(lambda x: matrix @ np.sin(x), lower, upper),
        jacobian_structure=matrix.nonzero() if with_pattern else None,
        lower=lower,
        upper=upper,
    )
    slopes, roomy = np.cos(x) * (lower < upper), upper - lower > 1e-6
    for accuracy, can_sharpen in ((5e-7, True), (5e-9, False)):
        allowed = np.where(roomy, accuracy, 1e-3)
        assert (abs(evaluator.gradient(x) - slopes) < allowed).all()
        assert (abs(evaluator.jacobian(x).to_dense() - matrix * slopes) < allowed).all()
        assert accuracy / 30 < evaluator.derivative_error < accuracy
        assert evaluator.sharpen() == can_sharpen


def test_a_band_takes_as_many_calls_as_its_width():
    size, calls = 5000, []
    x, rows = np.linspace(1, 2, size), np.arange(size - 2)
    evaluator = prepared(
        x,
        constraints=lambda x: calls.append(1) or x[:-2] * x[1:-1] - x[2:],
        jacobian_structure=(np.tile(rows, 3), np.concatenate([rows, rows + 1, rows + 2])),
    )
    evaluator.jacobian(1.1 * x)  # the first also measures the noise and fits the steps
    assert len(calls) <= 1 + 7 + 2 * 6
    calls.clear()
    assert_allclose(evaluator.jacobian(x).dot(x), 2 * x[:-2] * x[1:-1] - x[2:], rtol=1e-6)
    assert len(calls) == 1 + 3


@pytest.mark.parametrize("seed", range(6))
def test_columns_of_one_colour_share_no_row(seed):
    random = np.random.default_rng(seed)
    pattern = random.random((60, 200)) < random.choice(
        [0.01, 0.05, 0.5], (60, 1), p=[0.8, 0.15, 0.05]
    )
    rows, columns, colors = jacobian_groups(60, pattern.nonzero(), np.ones(200, bool))
    assert pattern[rows, columns].all()
    assert len(set(zip(rows, colors, strict=True))) == pattern.sum()


def test_dense_rows_and_columns_are_coloured_at_scale():
    size = 200_000
    everything, zeros, free = np.arange(size), np.zeros(size, np.intp), np.ones(size, bool)
    arrow = (np.append(everything, everything), np.append(everything, zeros))
    assert hessian_groups(arrow, free).colors.max() + 1 == 2
    assert jacobian_groups(size, arrow, free).colors.max() + 1 == 2
    assert jacobian_groups(size, arrow[::-1], free).colors.max() + 1 == size


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["pattern", "columns", "product"])
def test_hessians_from_gradients(seed, kind):
    random = np.random.default_rng(seed)
    size = 250 if kind == "product" else 30
    x = random.normal(size=size)
    place = random.integers(5, size=size)  # on the lower bound, the upper, both, or neither
    lower, upper = np.where(place % 2, x, -np.inf), np.where(place // 2 == 1, x, np.inf)
    half = random.normal(size=(size, size)) * (random.random((size, size)) < 0.04)
    half[:, :2] = 1.0
    symmetric, y = half + half.T, random.normal(size=size)
    evaluator = prepared(
        x,
        {"hessian": "finite-difference"},
        gradient=inside(lambda x: symmetric @ x, lower, upper),
        constraints=np.sin,
        jacobian=inside(np.cos, lower, upper),
        jacobian_structure=(range(size), range(size)),
        hessian_structure=(abs(half) + np.eye(size)).nonzero() if kind == "pattern" else None,
        lower=lower,
        upper=upper,
    )
    free = lower < upper
    expected = (3 * symmetric - np.diag(y * np.sin(x))) * np.outer(free, free)
    vector = random.normal(size=size)
    product = evaluator.hessians.product(x, y, 3.0, vector)
    assert_allclose(product[free], (expected @ vector)[free], atol=1e-4)
    if kind != "product":
        assert_allclose(
            evaluator.hessians.matrix(x, y, 3.0).to_dense(), np.tril(expected), atol=1e-5
        )
    assert evaluator.counts.njev <= {"pattern": 15, "columns": 31, "product": 3}[kind]


def test_a_hessian_from_values_alone():
    x = np.array([0.3, 1.1, -2.0])
    evaluator = prepared(x, {"hessian": "finite-difference"})
    hessian = evaluator.hessians.matrix(x, np.zeros(0), 1.0).to_dense()
    assert_allclose(hessian, np.diag(-np.sin(x)), atol=2e-3)


def test_a_step_into_undefined_ground_turns_back():
    x = np.array([1.0, 0.5])
    evaluator = prepared(x, objective=lambda x: x @ x if x[0] <= 1 and x[1] >= 0.5 else np.nan)
    for accuracy in (1e-6, 1e-9):
        assert_allclose(evaluator.gradient(x), 2 * x, atol=accuracy)
        evaluator.sharpen()


def test_the_objective_is_differenced_inside_guarded_constraints():
    def objective(x):
        assert x[0] - x[1] <= 1
        return x @ x

    x = np.array([3.0, 2.0])
    evaluator = prepared(
        x,
        keep_feasible=np.array([True]),
        objective=objective,
        constraints=lambda x: x[0] - x[1],
        constraint_upper=1,
    )
    evaluator.sharpen()
    assert_allclose(evaluator.gradient(x), 2 * x, atol=1e-8)


@pytest.mark.parametrize("offset", [1e3, 1e6, 1e9])
def test_a_large_offset_lengthens_the_steps_and_shows_in_the_error(offset):
    x = np.array([0.1, 0.2])
    evaluator = prepared(x, objective=lambda x: offset + sum_of_sines(x))
    assert_within_its_doubt(evaluator, x, np.cos(x))


def test_differences_turn_central_when_the_steps_get_short():
    evaluator = prepared(np.ones(4))
    calls = []
    for place in (1.0, 2.0, 2.0001, 3.0):
        evaluator.gradient(np.full(4, place))
        calls.append(evaluator.counts.nfev)
    assert np.diff(calls, prepend=0).tolist() == [1 + 7 + 8, 5, 1 + 7 + 8, 9]  # 7 for the noise


@pytest.mark.parametrize("start", [0.0, 0.7])
def test_steps_suit_a_variable_of_any_size(start):
    units = np.array([1e-7, 1e-3, 1.0])
    x = start * units
    evaluator = prepared(x, objective=lambda x: np.cos(x / units + 1).sum())
    evaluator.sharpen()
    assert_allclose(evaluator.gradient(x) * units, -np.sin(start + 1), rtol=1e-6)


def test_steps_suit_single_precision():
    x = np.array([0.4, 2.0])
    evaluator = prepared(x, objective=lambda x: sum_of_sines(x.astype(np.float32)))
    assert_within_its_doubt(evaluator, x, np.cos(x))


@pytest.mark.parametrize(
    "coarsen", [lambda value: float(np.float32(value)), lambda value: round(value, 7)]
)
def test_steps_suit_digits_that_were_lost_inside(coarsen):
    x = np.array([0.4, 2.0])
    evaluator = prepared(x, objective=lambda x: coarsen(sum_of_sines(x)))
    assert_within_its_doubt(evaluator, x, np.cos(x))


@pytest.mark.parametrize("origin", [1e4, 1e7])
def test_steps_suit_a_shifted_origin(origin):
    x = origin + np.array([0.4, 2.0])
    evaluator = prepared(x, objective=lambda x: sum_of_sines(x - origin))
    assert_allclose(evaluator.gradient(x), np.cos(x - origin), atol=1e-11 * origin)


def test_workers_change_no_digit_and_leave_no_process():
    x = np.linspace(1, 2, 9)
    serial = prepared(x, constraints=np.cos)
    before = set(multiprocessing.active_children())
    with ThreadPoolExecutor(2) as pool:
        for workers in (pool, pool.map, map, 2):
            spread = prepared(x, {"workers": workers}, constraints=np.cos)
            assert_array_equal(spread.gradient(x), serial.gradient(x))
            assert_array_equal(spread.jacobian(x).values, serial.jacobian(x).values)
            assert spread.counts.nfev == serial.counts.nfev < 40
            spread.workers.close()
    assert set(multiprocessing.active_children()) <= before


def test_processes_need_a_function_that_pickles():
    evaluator = prepared(np.ones(2), {"workers": 2}, objective=lambda x: x @ x)
    with pytest.raises(ValueError, match="ThreadPoolExecutor"):
        evaluator.gradient(np.ones(2))
    evaluator.workers.close()
