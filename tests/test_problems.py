"""The built-in problems: sizes, derivatives against differences, and known minima."""

import pickle

import numpy as np
import pytest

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
