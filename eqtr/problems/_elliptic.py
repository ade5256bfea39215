"""Distributed control of a semilinear elliptic equation, by finite differences."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from eqtr._problem import Problem
from eqtr._types import Vector
from eqtr.problems._common import Functions, Structure, count, diagonal, join, sum_of_squares

CONTROL_COST = 1e-4
HIGHEST_STATE = 0.8
HIGHEST_CONTROL_PER_DIMENSION = 7.0


def elliptic_control(grid: int = 30, dimensions: int = 2) -> Problem:
    """Steer -Δs + s³ = u towards a sine bump, within bounds; 2 * grid**dimensions variables.

    The domain is the unit interval, square or cube, with `grid` inner points along each side
    and s = 0 on its boundary. The variables are the states s, then the controls u.
    """
    if count("dimensions", dimensions, 1) > 3:
        raise ValueError(f"dimensions must be 1, 2 or 3, not {dimensions}.")
    functions = EllipticControl(count("grid", grid, 1), dimensions)
    m = functions.target.size
    lower = np.repeat([-np.inf, 0.0], m)
    upper = np.repeat([HIGHEST_STATE, HIGHEST_CONTROL_PER_DIMENSION * dimensions], m)
    return functions.problem(np.repeat([0.0, 1.0], m), m, lower, upper)


class EllipticControl(Functions):
    """Minimise (|s - target|² + CONTROL_COST |u|²) / 2 with h² (-Δs + s³ - u) = 0."""

    def __init__(self, grid: int, dimensions: int) -> None:
        self.shape = (grid,) * dimensions
        self.h2 = (grid + 1.0) ** -2
        bump = np.sin(np.pi * np.arange(1, grid + 1) / (grid + 1))
        self.target = reduce(np.multiply.outer, [bump] * dimensions).ravel()
        self.m = self.target.size
        self.links = 2 * dimensions * (self.m - self.m // grid)

    def _neighbours(self) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...]]]:
        """For each direction, the points that have a neighbour in it, and those neighbours."""
        for axis in range(len(self.shape)):
            others = (slice(None),) * axis
            before, after = (*others, slice(-1)), (*others, slice(1, None))
            yield before, after
            yield after, before

    def objective(self, x: Vector) -> float:
        s, u = x[: self.m], x[self.m :]
        return (sum_of_squares(s - self.target) + CONTROL_COST * sum_of_squares(u)) / 2

    def gradient(self, x: Vector) -> Vector:
        return np.concatenate((x[: self.m] - self.target, CONTROL_COST * x[self.m :]))

    def constraints(self, x: Vector) -> Vector:
        s, u = x.reshape(2, *self.shape)
        residual = 2 * s.ndim * s + self.h2 * (s * s * s - u)
        for here, there in self._neighbours():
            residual[here] -= s[there]
        return residual.ravel()

    def jacobian_structure(self) -> Structure:
        rows = np.arange(self.m)
        index = rows.reshape(self.shape)
        links = ((index[here].ravel(), index[there].ravel()) for here, there in self._neighbours())
        return join((rows, rows), (rows, rows + self.m), *links)

    def jacobian(self, x: Vector) -> Vector:
        values = np.full(2 * self.m + self.links, -1.0)
        values[: self.m] = 2 * len(self.shape) + 3 * self.h2 * x[: self.m] ** 2
        values[self.m : 2 * self.m] = -self.h2
        return values

    def hessian_structure(self) -> Structure:
        return diagonal(0, 2 * self.m)

    def hessian(self, x: Vector, y: Vector, weight: float) -> Vector:
        values = np.full(2 * self.m, CONTROL_COST * weight)
        values[: self.m] = weight + 6 * self.h2 * y * x[: self.m]
        return values
