import numpy as np
import pytest

from eqtr._kernels.barrier.box import Box, longer, relative_size
from eqtr._kernels.barrier.elastic import regularised_rows
from eqtr._kernels.barrier.penalty import ActiveSetPenalty
from eqtr._kernels.basics.bounds import extent, first_conflict, pushed_inside
from eqtr._kernels.check.scales import scales_into

INF = np.inf


@pytest.fixture(params=range(10))
def case(request):
    """A box with free, one-sided and two-sided variables, a point inside it, and a generator."""
    rng = np.random.default_rng(request.param)
    x = rng.normal(size=12)
    lower = np.where(rng.random(12) < 0.6, x - rng.uniform(0.1, 2, 12), -INF)
    upper = np.where(rng.random(12) < 0.6, x + rng.uniform(0.1, 2, 12), INF)
    return Box(lower, upper), x, rng


def signed_selection(box):
    return box.sign[:, None] * np.eye(box.size)[box.index]


def test_gradient_and_curvature_are_those_of_the_value(case):
    box, x, _ = case

    def gradient(at):
        return box.gradient(np.zeros(12), box.gaps(at), 1.0)

    steps, gaps = 1e-6 * np.eye(12), box.gaps(x)
    slopes = [(box.value(box.gaps(x + h)) - box.value(box.gaps(x - h))) / 2e-6 for h in steps]
    bends = np.diag([(gradient(x + h) - gradient(x - h)) / 2e-6 for h in steps])
    assert gradient(x) == pytest.approx(slopes, abs=1e-7)
    assert box.curvature(gaps, 1 / gaps) == pytest.approx(bends, abs=1e-6)


def test_many_tiny_gaps_do_not_underflow():
    box = Box(np.zeros(1000), np.ones(1000))
    assert box.value(np.full(2000, 1e-30)) == pytest.approx(-2000 * np.log(1e-30))


def test_the_longest_step_uses_exactly_the_fraction(case):
    box, x, rng = case
    gaps, step, gradient = box.gaps(x), 30 * rng.normal(size=12), rng.normal(size=12)
    length = box.longest_step(gaps, step, 0.9)
    moved, new_gaps = box.advance(x, gaps, step, length)
    assert moved == pytest.approx(x + length * step)
    assert new_gaps == pytest.approx(box.gaps(moved))
    assert (new_gaps / gaps).min() == pytest.approx(0.1)
    slope = box.gradient(gradient, gaps, 0.3) @ step
    expected = length, slope, abs(step).max(), relative_size(step, x)
    assert box.survey(x, gaps, gradient, step, 0.3, 0.9) == pytest.approx(expected)


def test_a_gap_below_the_rounding_of_its_bound_keeps_its_digits():
    box = Box(np.array([1e6]), np.array([INF]))
    moved, gaps = box.advance(np.array([1e6]), np.array([1e-15]), np.array([-9e-16]), 1.0)
    assert moved[0] == 1e6
    assert gaps[0] == pytest.approx(1e-16, rel=1e-12, abs=0)


def test_duals_follow_newton_and_stay_positive(case):
    box, x, rng = case
    gaps, duals, step = box.gaps(x), rng.uniform(0.1, 2, box.count), rng.normal(size=12)
    change = (0.2 - duals * (signed_selection(box) @ step)) / gaps - duals
    length = min(1, (0.99 * duals / -change)[change < 0].min(initial=1))
    found = box.advance_duals(gaps, duals, step, gaps, 0.2, 0.99)
    assert found == pytest.approx(duals + length * change)


def test_the_probe_and_the_errors_match_dense_algebra(case):
    box, x, rng = case
    gaps, duals, step = box.gaps(x), rng.uniform(0.1, 2, box.count), rng.normal(size=12)
    opening = signed_selection(box) @ step
    change = -duals * (1 + opening / gaps)
    primal, dual = (1 / max(1, (-d / v).max()) for d, v in ((opening, gaps), (change, duals)))
    after = np.mean((gaps + primal * opening) * (duals + dual * change))
    *figures, excess = box.affine_step(gaps, duals, step)
    products = gaps * duals
    assert figures == pytest.approx([products.mean(), after, min(primal, dual)])
    assert excess == pytest.approx(opening * change)
    error = abs(step - duals @ signed_selection(box)).max()
    expected = error, products.min(), products.max(), duals.sum()
    assert box.errors(step, gaps, duals) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("value", "share", "expected"),
    [(5, 1, 5), (0.5, 1, 1), (0.5, 0.3, 0.5), (0.2, 0.3, 1), (-1, 0, 1)],
)
def test_a_slack_takes_its_constraints_value_if_that_leaves_it_room(value, share, expected):
    box, x = Box(np.zeros(2), np.full(2, INF)), np.array([7.0, 1.0])
    gaps = box.gaps(x)
    box.reset_slacks(x, gaps, np.array([value], float), np.array([share], float))
    assert list(x) == list(gaps) == [7, expected]


def test_wrong_lengths_are_refused():
    box, two = Box(np.zeros(2), np.full(2, INF)), np.ones(2)
    with pytest.raises(ValueError, match="expected 2"):
        box.advance(two, two, np.ones(3), 1.0)
    with pytest.raises(ValueError, match="expected 2"):
        box.reset_slacks(two, two, np.ones(3), np.ones(3))


def test_a_start_is_pushed_inside_even_a_narrow_box():
    lower, upper = np.array([0, 0, 0, -INF]), np.array([INF, 1e-9, 1, 200])
    x = np.array([-5, 0, 0.5, 200])
    assert pushed_inside(x, lower, upper, 0.01) == pytest.approx(
        [0.01, 1e-11, 0.5, 199], rel=1e-12, abs=0
    )
    assert pushed_inside(x, lower, upper, 0.01, True) == pytest.approx([0.01, 0, 0.5, 200], abs=0)


def test_the_first_bad_index_and_limit_are_found():
    assert extent(np.array([0, 4, -1], np.intp)) == (-1, 4)
    lower, upper = np.array([-1e20, 0, 2]), np.array([1e19, 0, 1])
    assert first_conflict(lower, upper, 1e19) == 2
    assert (lower[0], upper[0]) == (-INF, INF)


def test_scales_are_powers_of_two_that_bring_sizes_into_range():
    sizes = np.logspace(-30, 30, 200)
    scales = scales_into(sizes, 1e-2, 100)
    assert (np.frexp(scales)[0] == 0.5).all()
    assert (scales * sizes >= 1e-2).all()
    assert (scales * sizes <= 100 * 2**0.5).all()


def test_centring_aims_each_product_at_the_band_around_the_weight(case):
    box, x, rng = case
    gaps, duals, step = box.gaps(x), rng.uniform(0.1, 2, box.count), 5 * rng.normal(size=12)
    opening = signed_selection(box) @ step
    change = (0.1 - duals * opening) / gaps - duals
    dual_length = np.min(-duals / change, where=change < 0, initial=1)
    products = (gaps + longer(0.2) * opening) * (duals + longer(dual_length) * change)
    expected = np.minimum(products - np.clip(products, 0.01, 1), 1)
    assert box.centring(gaps, duals, step, 0.1, 0.2) == pytest.approx(expected)


def test_a_row_gives_way_by_no_more_than_its_width():
    widths, multipliers = np.array([1e-3, 1e-3, 0]), np.array([10, -1e9, 5.0])
    dual_regularisation, needed = regularised_rows(widths, 0.1, multipliers, np.ones(3))
    assert dual_regularisation * multipliers == pytest.approx([1e-6, -1e-4, 0])
    assert needed == pytest.approx(dual_regularisation * multipliers - 1)


def test_springs_release_a_bound_that_pulls_and_hold_one_that_is_crossed():
    """For |x - (1, -2, -3)|^2 / 2 with x >= 0, from a guess that is wrong about the first two."""
    lower, upper, x = np.zeros(3), np.full(3, INF), np.array([0, 1.0, 0])
    active, gradient = np.array([True, False, True]), x - [1, -2, -3]
    penalty = ActiveSetPenalty(Box(lower, upper), lower, upper, x, np.zeros(3), active)
    for expected in (2, 0):
        diagonal, top = penalty.system(gradient, 0.0)
        step = top / (1 + diagonal)
        assert penalty.review(step, 1e-10) == expected
        penalty.revise()
    point, held = penalty.moved(step)
    assert point == pytest.approx([1, 0, 0], abs=0)
    assert list(held) == list(penalty.active) == [False, True, True]
    assert penalty.duals == pytest.approx([0, 2, 3], rel=1e-3)
    assert list(active) == [True, False, True]
