"""CUTEst's extension of Hock and Schittkowski's problem 28 to any size."""

import numpy as np

from eqtr._problem import Problem
from eqtr._types import Vector
from eqtr.problems._common import (
    Functions,
    Structure,
    count,
    entries,
    interleave,
    sum_of_squares,
    tridiagonal,
)


def genhs28(n: int = 300) -> Problem:
    """GENHS28: a convex quadratic of n variables with n - 2 linear equalities."""
    x0 = np.ones(count("n", n, 3))
    x0[0] = -4
    return Genhs28(x0.size).problem(x0, x0.size - 2)


class Genhs28(Functions):
    """Minimise the sum of (x[i] + x[i+1])² with x[i] + 2 x[i+1] + 3 x[i+2] = 1."""

    def __init__(self, n: int) -> None:
        self.n = n

    def objective(self, x: Vector) -> float:
        return sum_of_squares(x[:-1] + x[1:])

    def gradient(self, x: Vector) -> Vector:
        pairs = 2 * (x[:-1] + x[1:])
        gradient = np.append(pairs, 0.0)
        gradient[1:] += pairs
        return gradient

    def constraints(self, x: Vector) -> Vector:
        return x[:-2] + 2 * x[1:-1] + 3 * x[2:] - 1

    def jacobian_structure(self) -> Structure:
        rows = np.arange(self.n - 2)
        return entries(rows.size, (rows, rows), (rows, rows + 1), (rows, rows + 2))

    def jacobian(self, x: Vector) -> Vector:
        return interleave(self.n - 2, 1, 2, 3)

    def hessian_structure(self) -> Structure:
        return tridiagonal(self.n)

    def hessian(self, x: Vector, y: Vector, weight: float) -> Vector:
        values = np.full(2 * self.n - 1, 2.0 * weight)
        values[1 : self.n - 1] *= 2
        return values
