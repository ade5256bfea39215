"""A slow run of conjugate gradients is joined by one that the Hessian's diagonal preconditions."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.linalg import null_space

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.patterns import from_entries
from eqtr._kernels.steps.steihaug import Reason, steihaug
from eqtr._linalg.projectors import make_projector

SIZE = 240


def model(seed, rows, name="auto"):
    """A tridiagonal Hessian that spans six decades, and a Jacobian with one repeated row."""
    random = np.random.default_rng(seed)
    scale = 10 ** random.uniform(0, 3, SIZE)
    matrix = scale[:, None] * (np.eye(SIZE) + 0.2 * np.eye(SIZE, k=-1)) * scale
    jacobian = random.normal(size=(rows, SIZE)) * (random.random((rows, SIZE)) < 0.05)
    jacobian = np.r_[jacobian, jacobian[: seed % 2]]
    lower, pattern = (
        from_entries(each.shape, *each.nonzero(), each[each.nonzero()])
        for each in (matrix, jacobian)
    )
    projector = make_projector(name)
    projector.factor(pattern)
    matrix += np.tril(matrix, -1).T
    return Hessian(SIZE, lower), projector, random.normal(size=SIZE), matrix, jacobian


@pytest.mark.parametrize("name", ["auto", "qr", "ldl"])
@pytest.mark.parametrize("rows", [0, 60])
@pytest.mark.parametrize("seed", range(4))
def test_it_finds_the_newton_step_in_few_products(seed, rows, name):
    hessian, projector, gradient, matrix, jacobian = model(seed, rows, name)
    step, products, reason = steihaug(hessian, projector, gradient, np.inf)
    basis = null_space(jacobian) if rows else np.eye(SIZE)
    newton = -basis @ np.linalg.solve(basis.T @ matrix @ basis, basis.T @ gradient)
    assert reason is Reason.CONVERGED
    assert norm(step - newton) < 1e-6 * norm(newton)
    assert products < 30
    assert steihaug(hessian, projector, gradient, np.inf, max_iterations=200)[2] is Reason.LIMIT


@pytest.mark.parametrize("boxed", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_it_keeps_to_the_region_and_gains_on_the_first_plain_steps(seed, boxed):
    hessian, projector, gradient, matrix, jacobian = model(seed, 60)
    newton = steihaug(hessian, projector, gradient, np.inf)[0]
    radius, side = 0.3 * norm(newton), 0.1 * abs(newton).max() if boxed else np.inf
    region = radius, np.full(SIZE, -side), np.full(SIZE, side)
    step = steihaug(hessian, projector, gradient, *region)[0]
    early = steihaug(hessian, projector, gradient, *region, max_iterations=8)[0]
    assert norm(step) <= radius * (1 + 1e-12)
    assert abs(step).max() <= side
    assert norm(jacobian @ step) < 1e-10 * norm(step)
    assert step @ (gradient + matrix @ step / 2) < early @ (gradient + matrix @ early / 2)


def test_an_even_or_unknown_diagonal_gives_no_preconditioner():
    _, projector, *_ = model(0, 10)
    uneven = np.logspace(0, 4, SIZE)
    assert projector.in_metric(Hessian(SIZE, None, uneven)) is not None
    assert projector.in_metric(Hessian(SIZE, None, np.ones(SIZE))) is None
    assert projector.in_metric(Hessian(SIZE, None, uneven, product=lambda v: v)) is None
