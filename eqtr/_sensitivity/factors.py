"""`sensitivity`: the changes of a solution, in the user's units, signs and order."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqtr._arguments import real_array
from eqtr._problem import Problem
from eqtr._result import Result
from eqtr._sensitivity.findings import explain, findings, label
from eqtr._sensitivity.ratio_test import RatioTest
from eqtr._sensitivity.start import differentiate_result
from eqtr._types import Vector


@dataclass(frozen=True, eq=False)
class Change:
    """The first-order change of a solution. With many directions, each has a last axis of them."""

    x: Vector
    multipliers: Vector
    bound_multipliers: Vector
    holds: Any  # the multiple of the direction at which, to first order, the active set changes
    limited_by: Any  # the variable or constraint that changes it, or None


@dataclass(frozen=True, eq=False)
class Gradient:
    """The gradient of a weighted sum of the solution, by each datum that `forward` takes."""

    lagrangian_gradient: Vector
    constraints: Vector
    lower: Vector
    upper: Vector
    constraint_lower: Vector
    constraint_upper: Vector


def sensitivity(problem: Problem, result: Result) -> "Sensitivity":
    """Factor the optimality conditions at a solution, to tell how it moves with the data.

    Warns:
        RuntimeWarning: Some derivatives do not exist. It names the cause; they will be NaN.

    Raises:
        ValueError: The result has no success, or is no minimum of this problem.
    """
    factors = Sensitivity(problem, result)
    if not factors.regular:
        warnings.warn(factors.message, RuntimeWarning, stacklevel=2)
    return factors


class Sensitivity:
    """Each argument of its methods is a number, a vector, or a matrix with a direction a column.

    Attributes:
        regular: Whether every derivative exists, and is accurate. If not, `message` says why.
        weakly_active, dependent, flat: The `variables`, `constraints` and `names` of the limits
            with a zero multiplier, of those with dependent gradients, and of the variables along
            which the reduced Hessian is singular.
    """

    def __init__(self, problem: Problem, result: Result) -> None:
        self._derivative = differentiate_result(problem, result)
        self._sign, self._names = -1.0 if problem.maximize else 1.0, problem._names
        self._n, self._m = result.x.size, result.multipliers.size
        found = findings(self._derivative, self._names)
        self.regular, self.message = (
            self._derivative.regular,
            explain(found, self._derivative.error),
        )
        self.weakly_active, self.dependent = found["weak"], found["dependent"]
        self.flat = found["flat"]

    @cached_property
    def _ratio_test(self) -> RatioTest:
        return RatioTest(self._derivative)

    def __repr__(self) -> str:
        return f"<Sensitivity: {self.message}>"

    def forward(
        self,
        lagrangian_gradient: ArrayLike | None = None,
        constraints: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        constraint_lower: ArrayLike | None = None,
        constraint_upper: ArrayLike | None = None,
    ) -> Change:
        """The change of the solution, for these changes in the data.

        Args:
            lagrangian_gradient: The change of `gradient + J'y`, with x and y held.
            constraints: The change of c, with x held.
            lower, upper, constraint_lower, constraint_upper: The changes of the limits. To move
                an equality or a fixed variable, change both of its limits.
        """
        n, m, derivative = self._n, self._m, self._derivative
        (slopes, rows, *limits), shape = _directions(
            lagrangian_gradient=(lagrangian_gradient, n),
            constraints=(constraints, m),
            lower=(lower, n),
            constraint_lower=(constraint_lower, m),
            upper=(upper, n),
            constraint_upper=(constraint_upper, m),
        )
        ratio_test, count = self._ratio_test, len(slopes)
        x, multipliers = np.empty((count, n)), np.empty((count, n + m))
        holds, ends, crossed = np.empty(count), [], None
        lowers = uppers = bottom = np.zeros(n + m)
        still = all(each is None for each in (lower, upper, constraint_lower, constraint_upper))
        for k in range(count):
            if still:
                np.negative(rows[k], out=bottom[n:])
            else:
                lowers = np.concatenate([limits[0][k], limits[1][k] - rows[k]])
                uppers = np.concatenate([limits[2][k], limits[3][k] - rows[k]])
                bottom = np.where(derivative.settled.at_upper, uppers, lowers)
            (x[k], multipliers[k]), example = derivative.solve(-self._sign * slopes[k], bottom)
            holds[k], end = ratio_test.along(example, lowers, uppers)
            ends.append(None if end is None else label(end, n, self._names))
            if end is not None and ratio_test.crosses(end, lowers, uppers):
                crossed = ends[-1]
        if crossed:
            warnings.warn(
                f"This change takes the lower limit of {crossed} above its upper one. To move an "
                "equality or a fixed variable, change both of its limits.",
                RuntimeWarning,
                stacklevel=2,
            )
        if self._sign < 0:
            multipliers *= -1
        parts = (_shaped(part, shape) for part in (x, multipliers[:, n:], multipliers[:, :n]))
        return Change(*parts, *((holds, tuple(ends)) if shape else (float(holds[0]), ends[0])))

    def backward(
        self,
        x: ArrayLike | None = None,
        multipliers: ArrayLike | None = None,
        bound_multipliers: ArrayLike | None = None,
    ) -> Gradient:
        """The transpose of `forward`: the gradient of the solution's sum with these weights.

        An equality's part is in the limit that its multiplier presses on.
        """
        n, m, derivative = self._n, self._m, self._derivative
        (weights, *others), shape = _directions(
            x=(x, n), bound_multipliers=(bound_multipliers, n), multipliers=(multipliers, m)
        )
        slopes, limits = np.empty((len(weights), n)), np.empty((len(weights), n + m))
        for k, top in enumerate(weights):
            bottom = self._sign * np.concatenate([others[0][k], others[1][k]])
            slopes[k], limits[k] = derivative.solve(top, bottom).step
        at_upper = derivative.settled.at_upper
        lower, upper = np.where(at_upper, 0.0, limits), np.where(at_upper, limits, 0.0)
        parts = (-self._sign * slopes, -limits[:, n:], lower[:, :n], upper[:, :n])
        return Gradient(*(_shaped(part, shape) for part in (*parts, lower[:, n:], upper[:, n:])))

    def covariance(self, indices: Any) -> Vector:
        """That block of Z inverse(Z'HZ) Z', where Z spans the moves that keep the active set.

        It is the covariance of those variables if the objective is a negative log-likelihood, or
        a log-likelihood that was maximised. `indices` are integers, a slice or a mask.
        """
        try:
            chosen = np.arange(self._n)[list(indices) if type(indices) is tuple else indices]
        except (IndexError, TypeError, ValueError) as error:
            raise ValueError(f"indices must pick among the {self._n} variables: {error}") from None
        if chosen.ndim > 1:
            raise ValueError(f"indices must be one-dimensional, but give shape {chosen.shape}.")
        chosen = chosen.reshape(-1)
        block, top = np.empty((chosen.size, chosen.size)), np.zeros(self._n)
        bottom = np.zeros(self._n + self._m)
        for k, index in enumerate(chosen):
            top[index] = 1.0
            block[k] = self._derivative.solve(top, bottom).step.x[chosen]
            top[index] = 0.0
        # An entry is unique if either of the two solves that give it found it so.
        block = np.where(np.isnan(block), block.T, block)
        return (block + block.T) / 2


def _directions(**given: tuple[Any, int]) -> tuple[list[Vector], tuple[int, ...]]:
    """Each argument with a direction a row, and the shape that the directions add to an answer."""
    arrays, shapes = [], {}
    for name, (value, size) in given.items():
        if hasattr(value, "toarray"):
            value = value.toarray()
        if not isinstance(value, np.ndarray):
            value = real_array(name, 0.0 if value is None else value)
        array = real_array(name, value.T).T  # one copy, in which each direction is contiguous
        if array.ndim > 2 or array.shape[:1] not in ((), (size,)):
            raise ValueError(
                f"{name} must have shape ({size},), or ({size}, k) for k directions, "
                f"but has shape {array.shape}."
            )
        if not np.isfinite(array).all():
            raise ValueError(f"{name} must be finite.")
        if array.ndim == 2:
            shapes[name] = array.shape[1:]
        arrays.append((array.T, size))
    if len(set(shapes.values())) > 1:
        counts = ", ".join(f"{name} has {count}" for name, (count,) in shapes.items())
        raise ValueError(f"The arguments differ in their number of directions: {counts}.")
    shape = next(iter(shapes.values()), ())
    return [np.broadcast_to(array, (*(shape or (1,)), size)) for array, size in arrays], shape


def _shaped(rows: Vector, shape: tuple[int, ...]) -> Vector:
    return rows.T if shape else rows[0]
