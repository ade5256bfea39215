"""Coleman and Liao's discrete-time optimal control problems, as CUTEst states them.

The variables are the controls of every period but the last, then the states of every period.
Equal bounds fix the first state.
"""

import numpy as np

from eqtr._problem import Problem
from eqtr._types import Indices, Vector
from eqtr.problems._common import (
    Functions,
    Structure,
    count,
    diagonal,
    entries,
    interleave,
    join,
    sum_of_squares,
)


def dtoc2(periods: int = 10) -> Problem:
    """DTOC2: non-convex, with sines for dynamics; 6 * periods - 2 variables."""
    return Dtoc2(periods).starting_from(1 / 8, 2 / 8, 3 / 8, 4 / 8)


def dtoc4(periods: int = 10) -> Problem:
    """DTOC4: bring a Van der Pol oscillator to rest; 3 * periods - 1 variables."""
    return Dtoc4(periods).starting_from(0, 1)


def dtoc6(periods: int = 101) -> Problem:
    """DTOC6: one state that grows by the exponential of its control; 2 * periods - 1 variables."""
    return Dtoc6(periods).starting_from(0)


class Control(Functions):
    controls: int
    states: int

    def __init__(self, periods: int) -> None:
        self.steps = count("periods", periods, 2) - 1
        self.first_state = self.steps * self.controls
        self.n = self.first_state + (self.steps + 1) * self.states

    def starting_from(self, *state: float) -> Problem:
        x0, lower, upper = np.zeros(self.n), np.full(self.n, -np.inf), np.full(self.n, np.inf)
        fixed = slice(self.first_state, self.first_state + self.states)
        x0[fixed] = lower[fixed] = upper[fixed] = state
        return self.problem(x0, self.steps * self.states, lower, upper)

    def split(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of the controls and the states, with one column for each period."""
        controls, states = x[: self.first_state], x[self.first_state :]
        return controls.reshape(-1, self.controls).T, states.reshape(-1, self.states).T

    def indices(self) -> tuple[Indices, Indices]:
        return self.split(np.arange(self.n))

    def rows(self) -> Indices:
        return np.arange(self.steps * self.states).reshape(-1, self.states).T


class Dtoc2(Control):
    """s' = sin s + C sin u. A period costs |s|² (1 + sin²(|u|² / 2)), and the last one |s|²."""

    controls, states = 2, 4
    GAIN = np.add.outer(np.arange(1, 5), np.arange(1, 3)) / 8

    def objective(self, x: Vector) -> float:
        u, s = self.split(x)
        size = np.einsum("ij,ij->j", s, s)
        return float(size.sum() + (size[:-1] * np.sin((u[0] ** 2 + u[1] ** 2) / 2) ** 2).sum())

    def gradient(self, x: Vector) -> Vector:
        u, s = self.split(x)
        effort, gradient = u[0] ** 2 + u[1] ** 2, 2 * x
        by_u, by_s = self.split(gradient)
        by_u *= np.einsum("ij,ij->j", s, s)[:-1] * np.sin(effort) / 2
        by_s[:, :-1] *= 1 + np.sin(effort / 2) ** 2
        return gradient

    def constraints(self, x: Vector) -> Vector:
        u, s = self.split(x)
        sine = np.sin(u)
        residual = np.sin(s.T[:-1]) - s.T[1:]
        for state, (first, second) in enumerate(self.GAIN):
            residual[:, state] += first * sine[0] + second * sine[1]
        return residual.ravel()

    def jacobian_structure(self) -> Structure:
        u, s = self.indices()
        pairs = (
            (row, column)
            for row, state in zip(self.rows(), s, strict=True)
            for column in (*u, state[:-1], state[1:])
        )
        return entries(self.steps, *pairs)

    def jacobian(self, x: Vector) -> Vector:
        u, s = self.split(x)
        values = np.empty((self.steps, 4, 4))
        for control, cosine in enumerate(np.cos(u)):
            np.multiply(cosine[:, None], self.GAIN[:, control], out=values[:, :, control])
        values[:, :, 2] = np.cos(s.T[:-1])
        values[:, :, 3] = -1
        return values.ravel()

    def hessian_structure(self) -> Structure:
        u, s = self.indices()
        mixed = ((state, column) for state in s[:, :-1] for column in (*u, state))
        stages = entries(self.steps, (u[0], u[0]), (u[1], u[0]), (u[1], u[1]), *mixed)
        return join(stages, diagonal(self.n - 4, self.n))

    def hessian(self, x: Vector, y: Vector, weight: float) -> Vector:
        u, s = self.split(x)
        s, y = s[:, :-1], y.reshape(-1, 4).T
        effort, size = u[0] ** 2 + u[1] ** 2, weight * np.einsum("ij,ij->j", s, s)
        sine, cosine = np.sin(effort), np.cos(effort)
        bend = 2 * size * cosine
        own = bend * u * u + size * sine - np.einsum("ik,ij->kj", self.GAIN, y) * np.sin(u)
        values = np.empty(15 * self.steps + 4)
        stages = values[:-4].reshape(-1, 15).T
        stages[0], stages[1], stages[2] = own[0], bend * u[0] * u[1], own[1]
        stages[3::3] = 2 * weight * sine * u[0] * s
        stages[4::3] = 2 * weight * sine * u[1] * s
        stages[5::3] = weight * (3 - cosine) - y * np.sin(s)
        values[-4:] = 2 * weight
        return values


class Dtoc4(Control):
    """Euler steps of length h for dp/dt = (1 - q²) p - q + u and dq/dt = p, over 5 seconds."""

    controls, states = 1, 2

    def __init__(self, periods: int) -> None:
        super().__init__(periods)
        self.h = 5 / periods
        # The trapezoidal rule halves the cost of the first and the last state.
        self.cost = np.full(self.n, self.h)
        self.split(self.cost)[1][:, [0, -1]] /= 2

    def objective(self, x: Vector) -> float:
        return float((self.cost * x * x).sum())

    def gradient(self, x: Vector) -> Vector:
        return 2 * self.cost * x

    def constraints(self, x: Vector) -> Vector:
        (u,), s = self.split(x)
        (p, q), (next_p, next_q) = s[:, :-1], s[:, 1:]
        force = (1 - q * q) * p - q + u
        return interleave(self.steps, p - next_p + self.h * force, q - next_q + self.h * p)

    def jacobian_structure(self) -> Structure:
        (u,), s = self.indices()
        (p, q), (next_p, next_q), (first, second) = s[:, :-1], s[:, 1:], self.rows()
        return entries(
            self.steps,
            *((first, column) for column in (u, p, q, next_p)),
            *((second, column) for column in (p, q, next_q)),
        )

    def jacobian(self, x: Vector) -> Vector:
        (p, q), h = self.split(x)[1][:, :-1], self.h
        return interleave(self.steps, h, 1 + h - h * q * q, -h - 2 * h * p * q, -1, h, 1, -1)

    def hessian_structure(self) -> Structure:
        p, q = self.indices()[1][:, :-1]
        return join(diagonal(0, self.n), (q, p))

    def hessian(self, x: Vector, y: Vector, weight: float) -> Vector:
        p, q = self.split(x)[1][:, :-1]
        factor = -2 * self.h * y[::2]
        values = np.concatenate((2 * weight * self.cost, factor * q))
        self.split(values[: self.n])[1][1, :-1] += factor * p
        return values


class Dtoc6(Control):
    """s' = s + exp u, and a period costs ((s + exp u)² + u²) / 2."""

    controls = states = 1

    def objective(self, x: Vector) -> float:
        u, s = x[: self.steps], x[self.steps : -1]
        with np.errstate(over="ignore"):  # a long trial step may overflow, and is then refused
            return (sum_of_squares(s + np.exp(u)) + sum_of_squares(u)) / 2

    def gradient(self, x: Vector) -> Vector:
        u, s = x[: self.steps], x[self.steps : -1]
        growth = np.exp(u)
        reached = s + growth
        return np.concatenate((reached * growth + u, reached, [0.0]))

    def constraints(self, x: Vector) -> Vector:
        u, s = x[: self.steps], x[self.steps :]
        with np.errstate(over="ignore"):
            return s[:-1] - s[1:] + np.exp(u)

    def jacobian_structure(self) -> Structure:
        u = np.arange(self.steps)
        return entries(self.steps, (u, u), (u, u + self.steps), (u, u + self.steps + 1))

    def jacobian(self, x: Vector) -> Vector:
        return interleave(self.steps, np.exp(x[: self.steps]), 1, -1)

    def hessian_structure(self) -> Structure:
        u = np.arange(self.steps)
        s = u + self.steps
        return entries(self.steps, (u, u), (s, u), (s, s))

    def hessian(self, x: Vector, y: Vector, weight: float) -> Vector:
        growth, s = np.exp(x[: self.steps]), x[self.steps : -1]
        own = (weight * (s + 2 * growth) + y) * growth + weight
        return interleave(self.steps, own, weight * growth, weight)
