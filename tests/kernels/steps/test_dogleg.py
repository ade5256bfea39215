import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from eqtr._kernels.basics.patterns import from_entries
from eqtr._kernels.steps.dogleg import dogleg


def sparse(dense):
    rows, columns = np.nonzero(dense)
    return from_entries(dense.shape, rows, columns, dense[rows, columns])


def last_inside(start, end, inside):
    low, high = 0.0, 1.0
    for _ in range(55):
        middle = (low + high) / 2
        low, high = (middle, high) if inside(start + middle * (end - start)) else (low, middle)
    return start + low * (end - start)


@pytest.mark.parametrize("seed", range(4))
def test_is_the_better_of_the_dogleg_path_and_the_shortened_newton_step(seed):
    random, winners = np.random.default_rng(seed), set()
    for _ in range(60):
        rows, size = random.integers(2, 9, 2)
        matrix = random.normal(size=(rows, size)) * 10 ** random.uniform(-1, 1, size)
        residual = random.normal(size=rows)
        newton = -np.linalg.pinv(matrix) @ residual
        radius = norm(newton) * random.uniform(0.05, 1.3)
        sides = np.where(random.random((2, size)) < 0.3, random.random((2, size)), np.inf)

        def inside(point, radius=radius, sides=sides):
            return norm(point) <= radius and (np.array([-point, point]) <= sides).all()

        slope = matrix.T @ residual
        cauchy = -slope * (norm(slope) / norm(matrix @ slope)) ** 2
        legs = (cauchy, newton) if inside(cauchy) else (0, cauchy)
        candidates = last_inside(*legs, inside), last_inside(0, newton, inside)
        winner = np.argmin([norm(residual + matrix @ point) for point in candidates])
        step = dogleg(sparse(matrix), residual, newton, radius, -sides[0], sides[1])
        assert_allclose(step, candidates[winner], atol=1e-9)
        assert inside(step, radius * (1 + 1e-14))
        winners.add(winner)
    assert winners == {0, 1}


def test_a_newton_step_that_fits_is_returned_exactly():
    matrix, newton = np.array([[1.0, 2, 0], [0, 1, 1]]), np.array([0.1, 0.3, 0.1])
    assert_array_equal(dogleg(sparse(matrix), -matrix @ newton, newton, np.inf), newton)


@pytest.mark.parametrize("entry", [np.nan, np.inf, 0, 1e200, 5])
def test_a_useless_newton_step_leaves_the_cauchy_point(entry):
    step = dogleg(sparse(np.array([[2.0, 0]])), np.ones(1), np.full(2, float(entry)), 10)
    assert_allclose(step, [-0.5, 0])


def test_no_room_or_no_slope_gives_no_step():
    identity, ones, zeros = sparse(np.eye(2)), np.ones(2), np.zeros(2)
    assert_array_equal(dogleg(identity, ones, -ones, 0), zeros)
    assert_array_equal(dogleg(identity, ones, -ones, 1, zeros), zeros)
    assert_array_equal(dogleg(identity, zeros, zeros, 1), zeros)
    assert_array_equal(dogleg(sparse(np.zeros((2, 2))), ones, zeros, np.inf), zeros)
    assert_array_equal(dogleg(sparse(np.zeros((0, 2))), np.zeros(0), zeros, 1), zeros)
    assert dogleg(sparse(np.zeros((2, 0))), ones, np.zeros(0), 1).size == 0


def test_bad_arguments():
    identity, ones = sparse(np.eye(2)), np.ones(2)
    for arguments in (np.ones(3), ones, 1), (ones, np.ones(3), 1), (ones, ones, 1, np.ones(3)):
        with pytest.raises(ValueError, match="was given 3"):
            dogleg(identity, *arguments)
    with pytest.raises(ValueError, match="radius"):
        dogleg(identity, ones, ones, -1)
