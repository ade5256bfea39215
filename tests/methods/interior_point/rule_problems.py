"""Seeded problems of the kinds that the default method's rules were made for."""

import numpy as np

import eqtr


def traced(x0, objective, **keywords):
    return eqtr.trace(eqtr.Problem(x0=x0, objective=objective, **keywords))


def convex_program(rng):
    matrix, slope = rng.normal(size=(15, 40)), 10 * rng.normal(size=40)
    target, bends = matrix @ rng.uniform(0, 10, 40), 0.1 * rng.uniform(0, 1, 40)
    return traced(
        np.full(40, 0.1),
        lambda x: slope @ x + bends @ x**2,
        constraints=lambda x: matrix @ x - target,
        lower=0,
        upper=10,
    )


def ellipse_fit(rng):
    return eqtr.problems.orthrega(int(rng.integers(2, 5)))


def spheres(rng):
    centres, slope = rng.normal(size=(3, 8)), rng.normal(size=8)
    return traced(
        30 * rng.normal(size=8),
        lambda x: slope @ x + np.sum(np.cos(x)),
        constraints=lambda x: np.sum((x - centres) ** 2, axis=1) - 30,
    )


def quartic(rng):
    aim = rng.normal(size=4)
    return traced(3 * rng.normal(size=4), lambda x: np.sum((x - aim) ** 4))


def polygon(rng):
    points = rng.uniform(-1, 1, (7, 2))
    first, second = np.triu_indices(7, 1)

    def clearances(x):
        places = x[1:].reshape(7, 2)
        return np.sum((places[first] - places[second]) ** 2, axis=1) - x[0]

    x0 = np.append(0.1, points)
    return traced(
        x0, lambda x: -x[0], constraints=clearances, constraint_lower=0, lower=-1, upper=1
    )


def complementary_pairs(rng):
    wish = rng.uniform(0.2, 2, 12)
    return traced(
        np.ones(12), lambda x: np.sum((x - wish) ** 2), constraints=lambda x: x[:6] * x[6:], lower=0
    )


def splitter(rng):
    def rows(x):
        return np.stack([x[0] ** 2 - 9, x[1] + x[2] - x[0], 100 * x[2], x[3] - x[1] ** 3])

    return traced(rng.uniform(0.5, 2, 4), lambda x: 0 * x[0], constraints=rows, lower=0)


def jamming(rng):
    """Waechter and Biegler (2000): every step that keeps the linearisation meets a bound."""
    return traced(
        rng.uniform(0.8, 1.5, 3) * [-2, 3, 1],
        lambda x: x[0],
        constraints=lambda x: np.stack([x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5]),
        lower=[-np.inf, 0, 0],
    )


def steep_curve(rng):
    slope = rng.uniform(0.5, 2, 4)
    return traced(
        rng.normal(size=4),
        lambda x: -slope @ x,
        constraints=lambda x: np.sum(np.cosh(3 * x)),
        constraint_upper=100,
    )
