import signal

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.patterns import from_entries
from eqtr._kernels.steps.steihaug import Reason, steihaug
from eqtr._linalg.projectors import make_projector


def sparse(dense):
    rows, columns = np.nonzero(dense)
    return from_entries(dense.shape, rows, columns, dense[rows, columns])


def factored(jacobian):
    projector = make_projector("auto")
    projector.factor(sparse(jacobian))
    return projector


def unconstrained(size):
    return factored(np.zeros((0, size)))


def random_model(seed, lowest):
    random = np.random.default_rng(seed)
    size = random.integers(3, 25)
    rotation = np.linalg.qr(random.normal(size=(size, size)))[0]
    matrix = rotation * random.uniform(lowest, 10, size) @ rotation.T
    jacobian = random.normal(size=(random.integers(0, size), size))
    if seed % 3 == 0:
        jacobian = np.r_[jacobian, jacobian[:1]]
    return random, matrix, Hessian(size, sparse(np.tril(matrix))), jacobian


def reach_in_box(point, direction, lower, upper):
    with np.errstate(divide="ignore"):
        return np.maximum((lower - point) / direction, (upper - point) / direction).min()


def first_crossing(matrix, basis, gradient, radius, lower, upper):
    """Plain Steihaug in an explicit basis. Its first leg ends at the Cauchy point."""
    point, residual = np.zeros(gradient.size), basis @ (basis.T @ gradient)
    direction = -residual
    while norm(residual) > 1e-10:
        curvature = direction @ matrix @ direction
        ball = np.roots([direction @ direction, 2 * point @ direction, point @ point - radius**2])
        reach = min(ball.max(), reach_in_box(point, direction, lower, upper))
        if residual @ residual >= reach * curvature:
            return point + reach * direction
        point = point + residual @ residual / curvature * direction
        previous, residual = residual, basis @ (basis.T @ (gradient + matrix @ point))
        direction = residual @ residual / (previous @ previous) * direction - residual
    return point


def test_finds_the_minimiser_in_the_null_space():
    for seed in range(30):
        random, matrix, hessian, jacobian = random_model(seed, 0.1)
        gradient = random.normal(size=hessian.size)
        basis = null_space(np.r_[jacobian, [0 * gradient]])
        expected = -basis @ np.linalg.solve(basis.T @ matrix @ basis, basis.T @ gradient)
        for form in hessian, Hessian(hessian.size, product=matrix.dot):
            step, _, reason = steihaug(form, factored(jacobian), gradient, np.inf, tolerance=1e-12)
            assert reason is Reason.CONVERGED
            assert_allclose(step, expected, atol=1e-9)


def test_is_feasible_and_no_worse_than_stopping_at_the_first_crossing():
    better, reasons = 0, set()
    for seed in range(300):
        random, matrix, hessian, jacobian = random_model(seed, -3 if seed % 2 else 0.01)
        size = hessian.size
        gradient, radius = random.normal(size=size), 10 ** random.uniform(-1, 1.5)
        sides = np.where(random.random((2, size)) < 0.3, random.random((2, size)), np.inf)
        lower, upper = -sides[0], sides[1]
        step, _, reason = steihaug(hessian, factored(jacobian), gradient, radius, lower, upper)
        assert norm(step) <= radius * (1 + 1e-12)
        assert (lower <= step).all()
        assert (step <= upper).all()
        assert norm(jacobian @ step) <= 1e-11 * norm(step)
        basis = null_space(np.r_[jacobian, [0 * gradient]])
        plain = first_crossing(matrix, basis, gradient, radius, lower, upper)
        ours, theirs = (gradient @ d + d @ matrix @ d / 2 for d in (step, plain))
        assert ours <= theirs + 1e-9
        better += ours < 1.01 * theirs
        reasons.add(reason)
        if reason is Reason.RADIUS:
            assert norm(step) == pytest.approx(radius)
    assert better >= 20
    assert reasons == {Reason.CONVERGED, Reason.RADIUS, Reason.BOX, Reason.NEGATIVE_CURVATURE}


def test_comes_back_into_the_box():
    hessian, gradient = Hessian(2, diagonal=np.array([1.0, 100])), np.array([-1.0, -1])
    upper = np.array([np.inf, 0.015])  # the Cauchy point is at 0.0198
    step, _, reason = steihaug(hessian, unconstrained(2), gradient, 10, upper=upper)
    assert reason is Reason.CONVERGED
    assert_allclose(step, [1, 0.01])


def test_does_not_drift_when_the_gradient_is_almost_normal():
    random, _, hessian, _ = random_model(1, 0.1)
    jacobian = random.normal(size=(3, hessian.size))
    tangential = random.normal(size=hessian.size)
    gradient = 1e9 * jacobian.T @ np.ones(3) + tangential
    step = steihaug(hessian, factored(jacobian), gradient, np.inf)[0]
    assert norm(jacobian @ step) <= 1e-12 * norm(step)
    assert_allclose(step, steihaug(hessian, factored(jacobian), tangential, np.inf)[0], atol=1e-4)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_the_model_does_not_matter(scale):
    hessian = Hessian(2, diagonal=scale * np.array([1.0, 4]))
    assert_allclose(steihaug(hessian, unconstrained(2), np.full(2, scale), 9)[0], [-1, -0.25])


def test_negative_curvature_gives_a_finite_step_without_a_radius():
    hessian, gradient = Hessian(2, diagonal=-np.ones(2)), np.array([1.0, 0])
    for lower, expected in (None, -1), (np.full(2, -7.0), -7), (np.full(2, -np.inf), -1):
        step, _, reason = steihaug(hessian, unconstrained(2), gradient, np.inf, lower)
        assert reason is Reason.NEGATIVE_CURVATURE
        assert_allclose(step, [expected, 0])


def test_no_room_or_no_slope_gives_no_step():
    hessian, ones = Hessian(2, diagonal=np.ones(2)), np.ones(2)
    assert_array_equal(steihaug(hessian, unconstrained(2), ones, 0)[0], 0)
    assert_array_equal(steihaug(hessian, unconstrained(2), ones, 1, np.zeros(2))[0], 0)
    for projector, gradient in (unconstrained(2), 0 * ones), (factored(np.tri(2)), ones):
        step, iterations, reason = steihaug(hessian, projector, gradient, 1)
        assert (step.tolist(), iterations, reason) == ([0, 0], 0, Reason.CONVERGED)
    assert steihaug(Hessian(0), unconstrained(0), np.zeros(0), 1)[0].size == 0


def test_a_product_of_nan_keeps_the_progress_so_far():
    diagonal, gradient, factors = np.arange(1.0, 6), np.ones(5), iter([1, 1, np.nan])
    faulty = Hessian(5, product=lambda vector: next(factors) * diagonal * vector)
    step, _, reason = steihaug(faulty, unconstrained(5), gradient, 10)
    sound = steihaug(
        Hessian(5, diagonal=diagonal), unconstrained(5), gradient, 10, max_iterations=2
    )
    assert (reason, *sound[1:]) == (Reason.NOT_FINITE, 2, Reason.LIMIT)
    assert_allclose(step, sound[0])


def test_an_exception_in_the_product_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        steihaug(Hessian(1, product=lambda vector: 1 / 0), unconstrained(1), np.ones(1), 1)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_a_signal_stops_a_long_solve():
    size = 100_000
    hessian, projector = Hessian(size, diagonal=np.logspace(0, 14, size)), unconstrained(size)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
        with pytest.raises(KeyboardInterrupt) as caught:
            steihaug(hessian, projector, np.ones(size), np.inf, tolerance=0, max_iterations=20_000)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    assert "check_interrupt" in caught.traceback[-1].name


def test_bad_arguments():
    hessian, ones = Hessian(2), np.ones(2)
    with pytest.raises(ValueError, match="call factor first"):
        steihaug(hessian, make_projector("qr"), ones, 1)
    with pytest.raises(ValueError, match="radius"):
        steihaug(hessian, unconstrained(2), ones, np.nan)
    for size, gradient, upper in (3, ones, None), (2, np.ones(3), None), (2, ones, np.ones(3)):
        with pytest.raises(ValueError, match="was given 3"):
            steihaug(hessian, unconstrained(size), gradient, 1, upper=upper)
