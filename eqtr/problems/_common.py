"""What the built-in problems share."""

from abc import ABC, abstractmethod
from numbers import Integral
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from eqtr._problem import Problem
from eqtr._types import Indices, Vector

Structure: TypeAlias = tuple[Indices, Indices]


class Functions(ABC):
    """The callbacks of a problem with c(x) = 0. They are methods, so that the problem pickles."""

    @abstractmethod
    def objective(self, x: Vector) -> float: ...

    @abstractmethod
    def gradient(self, x: Vector) -> Vector: ...

    @abstractmethod
    def constraints(self, x: Vector) -> Vector: ...

    @abstractmethod
    def jacobian_structure(self) -> Structure: ...

    @abstractmethod
    def jacobian(self, x: Vector) -> Vector: ...

    @abstractmethod
    def hessian_structure(self) -> Structure:
        """Entries of the lower triangle."""

    @abstractmethod
    def hessian(self, x: Vector, y: Vector, weight: float) -> Vector: ...

    def problem(
        self, x0: Vector, m: int, lower: Vector | None = None, upper: Vector | None = None
    ) -> Problem:
        return Problem(
            x0=x0,
            objective=self.objective,
            gradient=self.gradient,
            constraints=self.constraints,
            jacobian=self.jacobian,
            hessian=self.hessian,
            lower=lower,
            upper=upper,
            constraint_lower=np.zeros(m),
            constraint_upper=np.zeros(m),
            jacobian_structure=self.jacobian_structure(),
            hessian_structure=self.hessian_structure(),
        )


def count(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def interleave(size: int, *parts: ArrayLike, dtype: type = float) -> np.ndarray:
    """The first entry of each part, then the second of each, and so on. Numbers are repeated."""
    table: np.ndarray = np.empty((size, len(parts)), dtype)
    for column, part in enumerate(parts):
        table[:, column] = part
    return table.ravel()


def entries(size: int, *pairs: tuple[ArrayLike, ArrayLike]) -> Structure:
    """The structure of `interleave(size, ...)`, from the (rows, columns) of each part."""
    rows, columns = zip(*pairs, strict=True)
    return interleave(size, *rows, dtype=np.intp), interleave(size, *columns, dtype=np.intp)


def join(*structures: Structure) -> Structure:
    rows, columns = zip(*structures, strict=True)
    return np.concatenate(rows), np.concatenate(columns)


def diagonal(start: int, stop: int) -> Structure:
    return np.arange(start, stop), np.arange(start, stop)


def tridiagonal(n: int) -> Structure:
    """The diagonal, then the entries below it."""
    return join(diagonal(0, n), (np.arange(1, n), np.arange(n - 1)))


def sum_of_squares(values: Vector) -> float:
    # NumPy's pairwise sum is more accurate than a BLAS dot, and wakes no threads.
    return float(np.square(values).sum())
