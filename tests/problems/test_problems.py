"""The built-in problems: sizes, derivatives against differences, and known minima."""

import pickle

import numpy as np
import pytest

import eqtr
from eqtr import problems

SMALL = [
    ("orthrega", (2,), 37, 16),
    ("orthregc", (7,), 19, 7),
    ("orthregd", (7,), 17, 7),
    ("dtoc2", (2,), 10, 4),
    ("dtoc2", (5,), 28, 16),
    ("dtoc4", (2,), 5, 2),
    ("dtoc4", (6,), 17, 10),
    ("dtoc6", (7,), 13, 6),
    ("genhs28", (3,), 3, 1),
    ("genhs28", (9,), 9, 7),
    ("elliptic_control", (1, 2), 2, 1),
    ("elliptic_control", (5, 1), 10, 5),
    ("elliptic_control", (4, 2), 32, 16),
    ("elliptic_control", (3, 3), 54, 27),
    ("random_quadratic", (8,), 8, 4),
    ("random_quadratic", (120, 9), 120, 9),
    ("random_nonlinear", (16, 16), 16, 16),
    ("random_nonlinear", (21,), 21, 12),
]
each_problem = pytest.mark.parametrize(("name", "size", "n", "m"), SMALL)


def dense(structure, values, shape):
    matrix = np.zeros(shape)
    np.add.at(matrix, structure, values)
    return matrix


def differences(function, x, step=1e-5):
    columns = [function(x + move) - function(x - move) for move in step * np.eye(x.size)]
    return np.array(columns).T / (2 * step)


def assert_close(exact, estimate):
    np.testing.assert_allclose(exact, estimate, rtol=0, atol=1e-7 * max(1, abs(exact).max()))


def test_every_problem_is_covered():
    assert {case[0] for case in SMALL} == set(problems.__all__)


@each_problem
def test_derivatives_match_differences(name, size, n, m):
    problem = getattr(problems, name)(*size)
    assert (problem.x0.size, problem.constraint_lower.size) == (n, m)
    generator = np.random.default_rng(n)
    x, y, weight = problem.x0 + generator.uniform(-1, 1, n), generator.normal(size=m), 0.7
    x.flags.writeable = y.flags.writeable = False

    def jacobian(x):
        return dense(problem.jacobian_structure, problem.jacobian(x), (m, n))

    def lagrangian_gradient(x):
        return weight * problem.gradient(x) + y @ jacobian(x)

    lower = dense(problem.hessian_structure, problem.hessian(x, y, weight), (n, n))
    assert_close(problem.gradient(x), differences(problem.objective, x))
    assert_close(jacobian(x), differences(problem.constraints, x))
    assert_close(lower, np.tril(differences(lagrangian_gradient, x)))


@each_problem
def test_problems_pickle(name, size, n, m):
    problem = getattr(problems, name)(*size)
    copy = pickle.loads(pickle.dumps(problem))
    assert copy.objective(copy.x0) == problem.objective(problem.x0)
    np.testing.assert_array_equal(copy.jacobian(copy.x0), problem.jacobian(problem.x0))


@pytest.mark.parametrize("kind", [problems.random_quadratic, problems.random_nonlinear])
def test_random_problems_follow_their_seed_and_are_feasible(kind):
    first, again, other = (kind(seed=seed) for seed in (1, 1, 2))
    x = first.x0
    np.testing.assert_array_equal(first.constraints(x), again.constraints(x))
    assert (first.constraints(x) != other.constraints(x)).all()
    assert not first.constraints(np.zeros(500)).any()
    jacobian = dense(first.jacobian_structure, first.jacobian(x), (300, 500))
    assert np.linalg.matrix_rank(jacobian) == 300


@pytest.mark.parametrize(
    ("name", "size", "message"),
    [
        ("orthrega", (0,), "levels"),
        ("orthregc", (2.5,), "points"),
        ("orthregd", (True,), "points"),
        ("dtoc2", (1,), "periods"),
        ("dtoc4", ("10",), "periods"),
        ("genhs28", (2,), "n must"),
        ("elliptic_control", (0,), "grid"),
        ("elliptic_control", (3, 4), "dimensions"),
        ("random_quadratic", (10, 11), "m must"),
        ("random_nonlinear", (10, 5, -1), "seed"),
    ],
)
def test_bad_sizes_are_named(name, size, message):
    with pytest.raises(ValueError, match=message):
        getattr(problems, name)(*size)


# Ipopt reaches these on CUTEst's own statements of the problems.
@pytest.mark.parametrize(
    ("name", "size", "minimum"),
    [
        ("orthregc", 250, 9.581964919),
        ("orthregd", 100, 30.50790892),
        ("dtoc2", 10, 0.4859825413),
        ("dtoc4", 10, 3.750823531),
        ("dtoc6", 101, 727.9813166),
        ("genhs28", 10, 0.9271736938),
    ],
)
def test_known_minima_are_reached(name, size, minimum):
    result = eqtr.solve(getattr(problems, name)(size))
    assert result.success
    assert result.fun == pytest.approx(minimum, rel=1e-6)


def test_orthrega_starts_on_its_data():
    # It has many local minima, so its data are checked in place of one of them.
    problem = problems.orthrega(2)
    first = 0.5 + 9 + np.array([[9, 9], [6, -6], [-9, -9], [-6, 6]]) / np.pi
    assert problem.x0[5:13] == pytest.approx(first.ravel())
    assert problem.objective(problem.x0) == 0
    assert problem.constraints(problem.x0)[:4] == pytest.approx((first**2).sum(axis=1) - 1)


@pytest.mark.parametrize(("grid", "dimensions"), [(20, 2), (7, 3)])
def test_elliptic_control_rests_on_state_and_control_bounds(grid, dimensions):
    problem = problems.elliptic_control(grid, dimensions)
    result = eqtr.solve(problem)
    assert result.success
    assert (problem.upper - result.x < 1e-5).reshape(2, -1).any(axis=1).all()


@pytest.mark.parametrize("kind", [problems.random_quadratic, problems.random_nonlinear])
def test_random_problems_are_solved(kind):
    assert eqtr.solve(kind()).success
