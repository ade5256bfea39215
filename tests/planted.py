"""Random problems with a known minimum, and the same problems in other units."""

from typing import NamedTuple

import numpy as np

import eqtr

SOURCES = ("exact", "products", "bfgs", "differences")


def planted(seed, n=8, *, limits=True, distance=1.0):
    """A strictly convex objective under curved rows, and its minimiser."""
    rng = np.random.default_rng(seed)
    m = n // 2
    best, rows = rng.normal(size=n), rng.normal(size=(m, n))
    kind = np.arange(m) % 3 * limits  # an equality, an active inequality, a slack one
    held = (np.arange(n) % 4 == 0) * limits
    bends = rng.uniform(0, 0.1, (m, n)) * (rng.random((m, n)) < 0.3)
    slope = held * rng.uniform(0.5, 2, n) - rows.T @ (rng.uniform(0.5, 2, m) * (kind < 2))
    problem = eqtr.Problem(
        x0=best + distance * np.where(held, 1, rng.choice([-1, 1], n)) * rng.uniform(0.2, 1, n),
        objective=lambda x: slope @ (x - best) + np.sum((x - best) ** 2 + (x - best) ** 4 / 4),
        gradient=lambda x: slope + 2 * (x - best) + (x - best) ** 3,
        constraints=lambda x: rows @ (x - best) + bends @ (x - best) ** 2,
        jacobian=lambda x: rows + 2 * bends * (x - best),
        hessian=lambda x, y, w: np.diag(w * (2 + 3 * (x - best) ** 2) + 2 * y @ bends),
        lower=np.where(held, best, -np.inf),
        upper=np.where((np.arange(n) % 4 == 1) * limits, best + 3, np.inf),
        constraint_lower=np.where(kind == 0, 0, -np.inf),
        constraint_upper=1.0 * (kind == 2),
    )
    return problem, best


class Units(NamedTuple):
    """The new variables are u = x * columns + origin."""

    columns: np.ndarray
    origin: np.ndarray
    rows: np.ndarray
    weight: float

    def x(self, u):
        return (u - self.origin) / self.columns


def random_units(seed, problem, decades=6, shift=0.0):
    rng = np.random.default_rng([seed, 1])
    n = problem.x0.size
    m = 0 if problem.constraints is None else len(problem.constraints(problem.x0))
    columns, rows, (weight,) = (10 ** rng.uniform(-decades, decades, size) for size in (n, m, 1))
    return Units(columns, shift * columns * rng.normal(size=n), rows, weight)


def converted(problem, units, source="exact"):
    """The problem in those units, with only the derivatives of that source."""
    (columns, origin, rows, weight), x = units, units.x

    def hessian(u, y, w):
        return problem.hessian(x(u), rows * y, weight * w) / np.outer(columns, columns)

    parts = {}
    if rows.size:
        parts["constraints"] = lambda u: rows * problem.constraints(x(u))
        parts["constraint_lower"] = rows * problem.constraint_lower
        parts["constraint_upper"] = rows * problem.constraint_upper
    if source != "differences":
        parts["gradient"] = lambda u: weight * problem.gradient(x(u)) / columns
        if rows.size:
            parts["jacobian"] = lambda u: rows[:, None] * problem.jacobian(x(u)) / columns
    if source == "exact":
        parts["hessian"] = hessian
    if source == "products":
        parts["hessian_product"] = lambda u, y, w, v: hessian(u, y, w) @ v
    return eqtr.Problem(
        x0=problem.x0 * columns + origin,
        objective=lambda u: weight * problem.objective(x(u)),
        lower=problem.lower * columns + origin,
        upper=problem.upper * columns + origin,
        maximize=problem.maximize,
        **parts,
    )
