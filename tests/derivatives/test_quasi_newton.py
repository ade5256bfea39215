"""The limited-memory matrices against the textbook's dense updates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eqtr._derivatives.quasi_newton import QuasiNewton

every_kind = pytest.mark.parametrize("kind", ["bfgs", "dfp", "sr1"])


def dense(hessian):
    return np.array([hessian.dot(unit) for unit in np.eye(hessian.size)])


def textbook(kind, matrix, s, y):
    if kind == "sr1":
        residual = y - matrix @ s
        return matrix + np.outer(residual, residual) / (residual @ s)
    if kind == "dfp":
        projection = np.eye(s.size) - np.outer(y, s) / (y @ s)
        return projection @ matrix @ projection.T + np.outer(y, y) / (y @ s)
    return matrix - np.outer(matrix @ s, matrix @ s) / (s @ matrix @ s) + np.outer(y, y) / (y @ s)


@every_kind
@pytest.mark.parametrize(("size", "memory"), [(3, 1), (5, 4), (300, 3)])
def test_the_latest_pairs_update_a_multiple_of_the_identity(kind, size, memory):
    random = np.random.default_rng(size)
    model, pairs = QuasiNewton(size, kind, memory), []
    for _ in range(9):
        step = random.normal(size=size) * 10.0 ** random.integers(-6, 3)
        pairs.append((step, random.uniform(2, 3, size) * step))
        model.update(*pairs[-1])
        hessian = model.hessian()
        if kind == "sr1" and min(memory, len(pairs)) == 1:
            continue  # the scale alone may match the curvature, and the update is then skipped
        expected = np.diag(hessian.diagonal)
        for pair in pairs[-memory:]:
            expected = textbook(kind, expected, *pair)
        assert_allclose(dense(hessian), expected, atol=1e-8 * abs(expected).max())
        assert len(hessian.basis) <= min(size, 2 * memory)


@pytest.mark.parametrize("kind", ["bfgs", "dfp"])
@pytest.mark.parametrize("seed", range(4))
def test_any_pairs_leave_it_positive_definite(kind, seed):
    random = np.random.default_rng(seed)
    model, step = QuasiNewton(8, kind, 3), np.ones(8)
    for _ in range(60):
        step = random.choice([0.0, 1e-9, 1.0]) * random.normal(size=8) + step
        model.update(step, random.choice([0.0, 1e-3, 1.0]) * random.normal(size=8))
        values = np.linalg.eigvalsh(dense(model.hessian()))
        assert values[0] > -1e-14 * values[-1]
        assert values[-1] > 0


def test_sr1_learns_an_indefinite_matrix():
    random = np.random.default_rng(0)
    matrix, model = np.diag([3.0, -1.0, 0.5]), QuasiNewton(3, "sr1")
    for step in random.normal(size=(5, 3)):
        model.update(step, matrix @ step)
    assert_allclose(dense(model.hessian()), matrix, atol=1e-8)


@every_kind
def test_it_fades_on_a_linear_problem(kind):
    random = np.random.default_rng(0)
    model = QuasiNewton(20, kind)
    for step in random.normal(size=(15, 20)):
        model.update(step, np.zeros(20))
    assert 0 < abs(dense(model.hessian())).max() < 1e-6


def test_one_concave_step_is_skipped_and_many_flatten_the_matrix():
    model, step = QuasiNewton(2), np.ones(2)
    model.update(step, -step)
    assert_array_equal(dense(model.hessian()), np.eye(2))
    for _ in range(8):
        model.update(step, -step)
    assert 0 < step @ model.hessian().dot(step) < 1e-4


@every_kind
def test_useless_pairs_and_later_updates_leave_a_matrix_alone(kind):
    model, ones = QuasiNewton(4, kind), np.ones(4)
    model.update(ones, np.arange(4.0))
    first = model.hessian()
    before = dense(first)
    for pair in (
        (0 * ones, ones),
        (ones, np.nan * ones),
        (np.inf * ones, ones),
        (ones, 1e200 * ones),
    ):
        model.update(*pair)
    assert_array_equal(dense(model.hessian()), before)
    model.update(np.arange(4.0), ones)
    model.reset()
    assert_array_equal(dense(first), before)
    assert_array_equal(dense(model.hessian()), np.eye(4))
