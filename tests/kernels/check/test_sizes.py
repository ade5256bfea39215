import numpy as np
import pytest

from eqtr._kernels.basics.bounds import distance_outside
from eqtr._kernels.check.scales import share_near
from eqtr._kernels.check.sizes import largest_move, point_nearby

INF = np.inf


def test_a_nearby_point_moves_every_variable_in_no_pattern():
    x, lengths, far = np.zeros(400), np.full(400, 2.0), np.full(400, INF)
    first = point_nearby(x, lengths, -far, far)
    assert ((abs(first) >= 2 / 3) & (abs(first) <= 2)).all()
    assert np.unique(abs(first)).size == 400
    assert abs(first.mean()) < 0.3


def test_a_nearby_point_keeps_away_from_the_bounds():
    x, lengths = np.zeros(50), np.ones(50)
    assert (point_nearby(x, lengths, x, x + INF) > 0).all()
    assert abs(point_nearby(x, lengths, x - 0.1, x + 0.1)).max() == 0.05


def test_the_small_reductions():
    values = np.array([0, 0.5, 3, -2])
    assert largest_move(values, np.ones(4), np.array([0, 0.1, 1, 2])) == pytest.approx(5)
    assert share_near(values, 1, 2) == 0.5
    assert distance_outside(values, np.array([4, 0, 0, -INF]), np.array([9, 1, 0, INF])) == 5
