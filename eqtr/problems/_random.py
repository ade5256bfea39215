"""Seeded problems of the kind of TEST1 and TEST2 in Coleman, Liu and Yuan, (4.47) and (4.48).

Each constraint reads WIDTH variables v, and its Hessian is tridiagonal in them. Arrays over the
constraints have one row for each place in v. x = 0 is feasible.
"""

import numpy as np

from eqtr._problem import Problem
from eqtr._types import Vector
from eqtr.problems._common import Functions, Structure, count, join, sum_of_squares, tridiagonal

WIDTH = 8  # the paper's Jacobians have 7.7 and 8.9 entries in a row
REACH = 100  # a constraint's variables lie this close, so that fill grows only linearly with n


def random_quadratic(n: int = 500, m: int | None = None, seed: int = 0) -> Problem:
    """Rosenbrock's function with m random sparse quadratic equalities; m is 0.6 n by default."""
    return _problem(Quadratic, n, m, seed)


def random_nonlinear(n: int = 500, m: int | None = None, seed: int = 0) -> Problem:
    """`random_quadratic` plus random quartic, trigonometric, logarithmic and exponential terms."""
    return _problem(Perturbed, n, m, seed)


def _problem(kind: type["Quadratic"], n: int, m: int | None, seed: int) -> Problem:
    n = count("n", n, WIDTH)
    m = 3 * n // 5 if m is None else count("m", m, 1)
    if m > n:
        raise ValueError(f"m must be at most n = {n}, not {m}.")
    generator = np.random.default_rng(count("seed", seed, 0))
    return kind(n, m, generator).problem(np.full(n, 0.5), m)


class Quadratic(Functions):
    """Constraints a'v + v'Mv / 2 = 0."""

    def __init__(self, n: int, m: int, generator: np.random.Generator) -> None:
        self.n, self.m = n, m
        # Each constraint starts at a variable of its own, so the pattern has full row rank.
        gaps = np.sort(generator.uniform(0, min(n, REACH) - WIDTH + 1, (WIDTH, m)), axis=0)
        gaps[0] = 0
        offsets = gaps.astype(np.intp) + np.arange(WIDTH)[:, None]
        self.variables = (np.arange(m) * n // m + offsets) % n
        self.linear = generator.uniform(-1, 1, (WIDTH, m))
        # The diagonal of M, then the entries beside it.
        self.curvature = generator.uniform(-1, 1, (2 * WIDTH - 1, m))

    def objective(self, x: Vector) -> float:
        return sum_of_squares(1 - x[:-1]) + 100 * sum_of_squares(x[1:] - x[:-1] ** 2)

    def gradient(self, x: Vector) -> Vector:
        valley = 200 * (x[1:] - x[:-1] ** 2)
        gradient = np.append(2 * (x[:-1] * (1 - valley) - 1), 0.0)
        gradient[1:] += valley
        return gradient

    def constraints(self, x: Vector) -> Vector:
        v = x[self.variables]
        factor = self.linear + self.curvature[:WIDTH] * v / 2
        factor[:-1] += self.curvature[WIDTH:] * v[1:]
        return np.einsum("ij,ij->j", factor, v)

    def jacobian_structure(self) -> Structure:
        return np.tile(np.arange(self.m), WIDTH), self.variables.ravel()

    def jacobian(self, x: Vector) -> Vector:
        v = x[self.variables]
        values = self.linear + self.curvature[:WIDTH] * v
        values[:-1] += self.curvature[WIDTH:] * v[1:]
        values[1:] += self.curvature[WIDTH:] * v[:-1]
        return values.ravel()

    def hessian_structure(self) -> Structure:
        own, left, right = (self.variables[part].ravel() for part in np.s_[:, :-1, 1:])
        beside = np.maximum(left, right), np.minimum(left, right)
        return join(tridiagonal(self.n), (own, own), beside)

    def hessian(self, x: Vector, y: Vector, weight: float) -> Vector:
        values = np.zeros(2 * self.n - 1 + self.curvature.size)
        own, beside, of_constraints = self._parts(values)
        own[:-1] = weight * (2 + 1200 * x[:-1] ** 2 - 400 * x[1:])
        own[1:] += 200 * weight
        beside[:] = -400 * weight * x[:-1]
        np.multiply(self.curvature, y, out=of_constraints)
        return values

    def _parts(self, hessian: Vector) -> tuple[Vector, Vector, Vector]:
        """Views of the objective's diagonal and subdiagonal, and of the constraints' entries."""
        end = 2 * self.n - 1
        return hessian[: self.n], hessian[self.n : end], hessian[end:].reshape(-1, self.m)


class Perturbed(Quadratic):
    """Adds a perturbation to each constraint, and to f for each run of WIDTH variables."""

    def __init__(self, n: int, m: int, generator: np.random.Generator) -> None:
        super().__init__(n, m, generator)
        self.constraint_weights = generator.uniform(-0.25, 0.25, (4, m))
        # These are positive, which keeps the objective bounded below.
        self.objective_weights = generator.uniform(0, 10, (4, n // WIDTH))

    def _runs(self, x: Vector) -> Vector:
        return x[: self.n - self.n % WIDTH].reshape(-1, WIDTH).T

    def objective(self, x: Vector) -> float:
        extra = _perturbation(self._runs(x), self.objective_weights)
        return super().objective(x) + float(extra.sum())

    def gradient(self, x: Vector) -> Vector:
        gradient = super().gradient(x)
        _add_slopes(self._runs(x), self.objective_weights, self._runs(gradient))
        return gradient

    def constraints(self, x: Vector) -> Vector:
        return super().constraints(x) + _perturbation(x[self.variables], self.constraint_weights)

    def jacobian(self, x: Vector) -> Vector:
        values = super().jacobian(x)
        _add_slopes(x[self.variables], self.constraint_weights, values.reshape(WIDTH, -1))
        return values

    def hessian(self, x: Vector, y: Vector, weight: float) -> Vector:
        values = super().hessian(x, y, weight)
        own, beside, of_constraints = self._parts(values)
        pairs = beside[: self.n - self.n % WIDTH : 2].reshape(-1, 4).T
        _add_curvature(self._runs(x), weight * self.objective_weights, self._runs(own), pairs)
        own, pairs = of_constraints[:WIDTH], of_constraints[WIDTH::2]
        _add_curvature(x[self.variables], y * self.constraint_weights, own, pairs)
        return values


def _perturbation(v: Vector, w: Vector) -> Vector:
    """Four weighted terms, each of one pair of variables and each zero at the origin."""
    return (
        w[0] * (v[0] ** 2 + v[1]) ** 2
        + w[1] * np.sin(v[2]) * np.cos(v[3])
        + w[2] * np.log1p(v[4] ** 2 + v[5] ** 2)
        + w[3] * np.expm1(-((v[6] - v[7]) ** 2))
    )


def _add_slopes(v: Vector, w: Vector, slopes: Vector) -> None:
    inner = 2 * w[0] * (v[0] ** 2 + v[1])
    slopes[0] += 2 * v[0] * inner
    slopes[1] += inner

    slopes[2] += w[1] * np.cos(v[2]) * np.cos(v[3])
    slopes[3] -= w[1] * np.sin(v[2]) * np.sin(v[3])

    slopes[4:6] += 2 * w[2] / (1 + v[4] ** 2 + v[5] ** 2) * v[4:6]

    gap = v[6] - v[7]
    bell = 2 * w[3] * gap * np.exp(-gap * gap)
    slopes[6] -= bell
    slopes[7] += bell


def _add_curvature(v: Vector, w: Vector, own: Vector, pairs: Vector) -> None:
    own[0] += w[0] * (12 * v[0] ** 2 + 4 * v[1])
    own[1] += 2 * w[0]
    pairs[0] += 4 * w[0] * v[0]

    own[2:4] -= w[1] * np.sin(v[2]) * np.cos(v[3])
    pairs[1] -= w[1] * np.cos(v[2]) * np.sin(v[3])

    inverse = 1 / (1 + v[4] ** 2 + v[5] ** 2)
    own[4:6] += 2 * w[2] * inverse * (1 - 2 * inverse * v[4:6] ** 2)
    pairs[2] -= 4 * w[2] * inverse**2 * v[4] * v[5]

    square = (v[6] - v[7]) ** 2
    bell = w[3] * (4 * square - 2) * np.exp(-square)
    own[6:8] += bell
    pairs[3] -= bell
