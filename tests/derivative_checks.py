"""Dense derivatives of a problem, and an independent opinion of them from its values alone."""

import numpy as np


def dense(problem, x, weights):
    """Values and gradients of the objective and the constraints, and their weighted Hessian."""
    jacobian, lower = np.zeros((len(weights) - 1, x.size)), np.zeros((x.size, x.size))
    jacobian[problem.jacobian_structure] = problem.jacobian(x)
    lower[problem.hessian_structure] = problem.hessian(x, weights[1:], weights[0])
    values = np.r_[problem.objective(x), problem.constraints(x)]
    return values, np.vstack([problem.gradient(x), jacobian]), lower + np.tril(lower, -1).T


def slope(function, x, direction, step=1e-4):
    """A central difference of fourth order."""
    near, far = (
        function(x + h * direction) - function(x - h * direction) for h in (step, 2 * step)
    )
    return (8 * near - far) / (12 * step)


def assert_derivatives(problem, function, x):
    """`function` gives the objective and then the constraints, without the engine."""
    random = np.random.default_rng(0)
    expected = function(x)
    weights = random.normal(size=expected.size)
    values, gradients, hessian = dense(problem, x, weights)
    size = 1 + abs(expected).max() + abs(gradients).max()
    np.testing.assert_allclose(values, expected, 1e-11, 1e-12 * size)
    for u, v in random.uniform(-1, 1, (2, 2, x.size)):
        np.testing.assert_allclose(gradients @ u, slope(function, x, u), 1e-7, 1e-8 * size)
        curvature = slope(lambda point, v=v: weights @ slope(function, point, v), x, u)
        np.testing.assert_allclose(u @ hessian @ v, curvature, 1e-5, 1e-5 * size)
