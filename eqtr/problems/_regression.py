"""Gulliksson's orthogonal regressions, as CUTEst states them.

The variables are a curve's parameters, then one point (u, v) on the curve for each datum.
"""

import numpy as np

from eqtr._problem import Problem
from eqtr._types import Indices, Vector
from eqtr.problems._common import (
    Functions,
    Structure,
    count,
    entries,
    interleave,
    join,
    sum_of_squares,
)

# The data are defined with this value, and the noise is sensitive to its last digit.
ROUNDED_PI = 3.1415926535


def orthrega(levels: int = 4) -> Problem:
    """ORTHREGA: fit a conic to a fractal of 4**levels points; 2 * 4**levels + 5 variables."""
    data = np.array([[0.5, 0.5]])
    offsets = np.array([[9.0, 9.0], [6.0, -6.0], [-9.0, -9.0], [-6.0, 6.0]])
    for _ in range(count("levels", levels, 1)):
        data = (data[:, None] + offsets).reshape(-1, 2)
        offsets = offsets / ROUNDED_PI
    return ConicFit(data).starting_from(1, 0, 1, 0, 0)


def orthregc(points: int = 250) -> Problem:
    """ORTHREGC: fit a conic to a noisy ellipse; 2 * points + 5 variables."""
    angle, noise = _angles_and_noise(points)
    along, across = 2 * np.cos(angle), np.sin(angle)
    cosine, sine = np.cos(2.0), np.sin(2.0)
    curve = np.column_stack((cosine * along - sine * across, sine * along + cosine * across))
    return ConicFit(curve * noise[:, None]).starting_from(1, 0, 1, 1, 1)


def orthregd(points: int = 100) -> Problem:
    """ORTHREGD: fit a circle, in quartic form, to a noisy limaçon; 2 * points + 3 variables."""
    angle, noise = _angles_and_noise(points)
    radius = (1 + 1.7**2 + np.cos(angle)) * noise
    data = np.column_stack((radius * np.cos(angle), radius * np.sin(angle)))
    return CircleFit(data).starting_from(1, 0, 1)


def _angles_and_noise(points: int) -> tuple[Vector, Vector]:
    angle = np.arange(count("points", points, 1), dtype=np.float64) * (2 * ROUNDED_PI / points)
    return angle, 1 + 0.2 * np.cos(237.1531 * angle)


class Regression(Functions):
    """Minimise the squared distances between the data and their points on the curve."""

    parameters: int

    def __init__(self, data: Vector) -> None:
        self.points = len(data)
        self.data = data.ravel()

    def starting_from(self, *parameters: float) -> Problem:
        return self.problem(np.concatenate((parameters, self.data)), self.points)

    def point_indices(self) -> tuple[Indices, Indices]:
        u = self.parameters + 2 * np.arange(self.points)
        return u, u + 1

    def objective(self, x: Vector) -> float:
        return sum_of_squares(x[self.parameters :] - self.data)

    def gradient(self, x: Vector) -> Vector:
        gradient = np.zeros(len(x))
        np.subtract(x[self.parameters :], self.data, out=gradient[self.parameters :])
        gradient *= 2
        return gradient

    def jacobian_structure(self) -> Structure:
        rows = np.arange(self.points)
        columns = (*range(self.parameters), *self.point_indices())
        return entries(self.points, *((rows, column) for column in columns))


class ConicFit(Regression):
    """The curve is a u² + 2 b u v + c v² - 2 d u - 2 e v = 1."""

    parameters = 5

    def constraints(self, x: Vector) -> Vector:
        (a, b, c, d, e), u, v = x[:5].tolist(), x[5::2], x[6::2]
        return (a * u + 2 * b * v - 2 * d) * u + (c * v - 2 * e) * v - 1

    def jacobian(self, x: Vector) -> Vector:
        (a, b, c, d, e), u, v = x[:5].tolist(), x[5::2], x[6::2]
        u2, v2 = 2 * u, 2 * v
        slope_u, slope_v = a * u2 + b * v2 - 2 * d, b * u2 + c * v2 - 2 * e
        return interleave(self.points, u * u, u2 * v, v * v, -u2, -v2, slope_u, slope_v)

    def hessian_structure(self) -> Structure:
        u, v = self.point_indices()
        return entries(
            self.points, (u, 0), (u, 1), (u, 3), (u, u), (v, 1), (v, 2), (v, 4), (v, u), (v, v)
        )

    def hessian(self, x: Vector, y: Vector, weight: float) -> Vector:
        (a, b, c), y2 = x[:3].tolist(), 2 * y
        yu, yv, linear = y2 * x[5::2], y2 * x[6::2], -y2
        uu, vv = a * y2 + 2 * weight, c * y2 + 2 * weight
        return interleave(self.points, yu, yv, linear, uu, yu, yv, linear, b * y2, vv)


class CircleFit(Regression):
    """The curve is t² = (1 + c²)² t, with t = (u - a)² + (v - b)²."""

    parameters = 3

    @staticmethod
    def _terms(x: Vector) -> tuple[Vector, Vector, Vector, float]:
        """u - a, v - b, t and the radius 1 + c²."""
        p, q = x[3::2] - x[0], x[4::2] - x[1]
        return p, q, p * p + q * q, 1 + x[2] * x[2]

    def constraints(self, x: Vector) -> Vector:
        _, _, t, radius = self._terms(x)
        return t * (t - radius**2)

    def jacobian(self, x: Vector) -> Vector:
        p, q, t, radius = self._terms(x)
        slope = 4 * t - 2 * radius**2
        p *= slope
        q *= slope
        return interleave(self.points, -p, -q, -4 * x[2] * radius * t, p, q)

    def hessian_structure(self) -> Structure:
        u, v = self.point_indices()
        pairs = (u, 0), (u, 1), (u, 2), (u, u), (v, 0), (v, 1), (v, 2), (v, u), (v, v)
        return join(np.tril_indices(3), entries(self.points, *pairs))

    def hessian(self, x: Vector, y: Vector, weight: float) -> Vector:
        p, q, t, radius = self._terms(x)
        slope, yp, yq = y * (4 * t - 2 * radius**2), 8 * y * p, 8 * y * q
        pp, pq, qq = yp * p + slope, yp * q, yq * q + slope
        pc, qc = -x[2] * radius * yp, -x[2] * radius * yq
        cc = -4 * (radius + 2 * x[2] ** 2) * (y * t).sum()
        corner = pp.sum(), pq.sum(), qq.sum(), -pc.sum(), -qc.sum(), cc
        rest = interleave(
            self.points, -pp, -pq, pc, pp + 2 * weight, -pq, -qq, qc, pq, qq + 2 * weight
        )
        return np.concatenate((corner, rest))
