import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.steps.subspace import subspace_step

FIRST, SECOND = np.eye(2)


def diagonal(*entries):
    return Hessian(len(entries), diagonal=np.array(entries, float))


@pytest.mark.parametrize("slope_along_lowest", [1, 1e-8, 1e-15, 0])
def test_meets_the_conditions_for_a_global_minimiser(slope_along_lowest):
    """Those of More and Sorensen (1983), in a basis of the plane."""
    random = np.random.default_rng(0)
    for _ in range(200):
        matrix, pair = random.normal(size=(6, 6)), random.normal(size=(2, 6))
        matrix = matrix + matrix.T + random.choice([0, 5]) * np.eye(6)
        basis = np.linalg.qr(pair.T)[0]
        curvatures, rotation = np.linalg.eigh(basis.T @ matrix @ basis)
        basis = basis @ rotation
        slopes = random.normal(size=2) * [slope_along_lowest, 1]
        gradient, radius = basis @ slopes, 10 ** random.uniform(-2, 2)
        pair *= 10 ** random.uniform(-170, 170, (2, 1))
        step, change = subspace_step(Hessian(6, product=matrix.dot), gradient, *pair, radius)
        point = basis.T @ step
        assert_allclose(basis @ point, step, atol=1e-12 * radius)
        assert change == pytest.approx(gradient @ step + step @ matrix @ step / 2, rel=1e-9)
        residual = slopes + curvatures * point
        multiplier = -residual @ point / (point @ point)
        assert norm(residual + multiplier * point) <= 1e-11 * (1 + radius)
        assert multiplier >= max(0, -curvatures[0]) - 1e-9
        assert norm(step) <= radius * (1 + 1e-14)
        assert multiplier < 1e-9 or norm(step) == pytest.approx(radius, rel=1e-12)


@pytest.mark.parametrize("slope", [0, 1e-300, 1e-30])
def test_the_hard_case(slope):
    step, change = subspace_step(diagonal(-1, 1), np.array([slope, 6.0]), FIRST, SECOND, 5)
    assert_allclose([abs(step[0]), step[1], change], [4, -3, -21.5])


def test_leaves_a_saddle_point_and_a_maximum():
    for hessian in diagonal(3, -2), diagonal(-2, -2):
        step, change = subspace_step(hessian, np.zeros(2), FIRST, SECOND, 2)
        assert_allclose([norm(step), change], [2, -4])


@pytest.mark.parametrize("other", [0, 1, -3.7, np.nan, np.inf])
@pytest.mark.parametrize(("curvature", "length"), [(2, 1), (0.5, 3), (0, 3), (-1, 3)])
def test_one_direction(other, curvature, length):
    direction, hessian = np.array([0.6, 0.8]), diagonal(curvature, curvature)
    gradient = 2 * direction + [8, -6]
    for pair in (direction, other * direction), (other * direction, direction):
        step, change = subspace_step(hessian, gradient, *pair, 3)
        assert_allclose(step, -length * direction)
        assert change == pytest.approx(-2 * length + curvature * length**2 / 2)


def test_no_direction_no_room_or_a_flat_model():
    ones, zeros = np.ones(2), np.zeros(2)
    for arguments in (ones, zeros, zeros, 1), (ones, FIRST, SECOND, 0), (zeros, FIRST, SECOND, 1):
        step, change = subspace_step(diagonal(0, 0), *arguments)
        assert (step.tolist(), change) == ([0, 0], 0)


def test_an_infinite_radius():
    assert_allclose(
        subspace_step(diagonal(1, 4), np.ones(2), FIRST, SECOND, np.inf)[0], [-1, -0.25]
    )
    with pytest.raises(ValueError, match="unbounded"):
        subspace_step(diagonal(1, -4), np.ones(2), FIRST, SECOND, np.inf)


def test_a_model_that_is_not_finite():
    step, change = subspace_step(diagonal(1, np.nan), np.ones(2), FIRST, SECOND, 1)
    assert_array_equal(step, 0)
    assert np.isnan(change)


def test_wrong_lengths():
    with pytest.raises(ValueError, match="was given 3"):
        subspace_step(diagonal(1, 1), np.ones(2), FIRST, np.ones(3), 1)
