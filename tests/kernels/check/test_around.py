import numpy as np
import pytest

from eqtr._kernels.basics.patterns import from_entries
from eqtr._kernels.check.around import (
    distance_outside,
    largest_move,
    point_nearby,
    slope_table,
)
from eqtr._kernels.check.scales import share_near

INF = np.inf


def test_a_nearby_point_moves_every_variable_in_no_pattern():
    x, lengths, far = np.zeros(400), np.full(400, 2.0), np.full(400, INF)
    first, second = (point_nearby(x, lengths, -far, far, variant) for variant in (0, 1))
    assert ((abs(first) >= 2 / 3) & (abs(first) <= 2)).all()
    assert np.unique(abs(first)).size == 400
    assert abs(first.mean()) < 0.3
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.2


def test_a_nearby_point_keeps_away_from_the_bounds():
    x, lengths = np.zeros(50), np.ones(50)
    assert (point_nearby(x, lengths, x, x + INF, 0) > 0).all()
    assert abs(point_nearby(x, lengths, x - 0.1, x + 0.1, 0)).max() == 0.05


def test_the_table_of_slopes_counts_what_is_undefined_as_zero():
    jacobian = from_entries((2, 2), [0, 0, 1], [0, 1, 1], [-3, 1, np.nan])
    slopes, forces, sizes = np.array([1, np.nan]), np.array([-4.0, 0]), np.array([2.0, 1])
    assert list(slope_table(slopes, forces, jacobian, sizes, 10)) == [10, 0, 30, 0, 6, 0]


def test_the_small_reductions():
    values = np.array([0, 0.5, 3, -2])
    assert largest_move(values, np.ones(4), np.array([0, 0.1, 1, 2])) == pytest.approx(5)
    assert share_near(values, 1, 2) == 0.5
    assert distance_outside(values, np.array([4, 0, 0, -INF]), np.array([9, 1, 0, INF])) == 5
