"""Compare a problem's derivatives with differences."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eqtr._arguments import finite_vector
from eqtr._derivatives.differences import Differences
from eqtr._derivatives.workers import Workers
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.hessians import Hessians
from eqtr._functions.parts import parts_of
from eqtr._functions.stopping import unwrapping_stop
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.patterns import from_entries
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import max_norm
from eqtr._options import Options
from eqtr._problem import Problem
from eqtr._types import EPSILON, Indices, Vector

_ALL_COLUMNS = 1000  # up to here every column is differenced; beyond, a search finds the worst
_SUSPECTS, _PIECES = 16, 4  # sets of columns kept at each level of the search, and their parts
_WEIGHT = 0.7  # not 1, so that a Hessian which ignores its weight is caught
_LISTED = 10


class Mismatch(NamedTuple):
    derivative: str  # the argument of Problem
    entry: tuple[int, ...]
    given: float
    estimated: float
    error: float  # relative

    def __str__(self) -> str:
        return (
            f"{self.derivative}[{', '.join(map(str, self.entry))}] is "
            f"{'missing' if self.given == 0 else 'wrong'}: "
            f"given {self.given:.8g}, differences say {self.estimated:.8g}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class DerivativeReport:
    """What `check_derivatives` found. It is true when nothing is wrong."""

    x: Vector
    checked: tuple[str, ...]
    mismatches: tuple[Mismatch, ...]  # the worst first

    @property
    def ok(self) -> bool:
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if not self.checked:
            return "The problem has no derivatives to check."
        if self.ok:
            return f"No wrong entries in: {', '.join(self.checked)}."
        lines = [f"Checked: {', '.join(self.checked)}. The worst entries:"]
        return "\n  ".join(lines + [str(mismatch) for mismatch in self.mismatches[:_LISTED]])


@unwrapping_stop
def check_derivatives(
    problem: Problem, x: ArrayLike | None = None, *, tol: float = 1e-5
) -> DerivativeReport:
    """Find the worst wrong or missing entries of the derivatives that a problem gives.

    Second derivatives are compared with differences of the first, and so only if those are right.

    Args:
        x: The point. The default is near x0, since zeros in a start hide mistakes.
        tol: The relative error that counts as a mistake.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be an eqtr.Problem, not {type(problem).__name__}.")
    if not (isinstance(tol, float | int) and tol > 0):
        raise ValueError(f"tol must be a positive number, not {tol!r}.")
    random = np.random.default_rng(0)
    point = _point(problem, x, random)
    parts = parts_of(problem)
    hessians = Hessians(problem, parts, Options())
    evaluator = Evaluator(problem, parts, hessians, Workers(None), point)
    evaluator.sharpen()
    comparison = _Comparison(problem, point, tol, random)
    if problem.gradient is not None:
        columns = np.arange(point.size)
        gradient = from_entries((1, point.size), 0 * columns, columns, evaluator.gradient(point))
        product = comparison.finite_part("gradient", gradient).dot
        comparison.run("gradient", lambda x: np.array([evaluator.objective(x)]), product)
    if problem.jacobian is not None and evaluator.m:
        product = comparison.finite_part("jacobian", evaluator.jacobian(point)).dot
        comparison.run("jacobian", evaluator.constraints, product)
    if not comparison.mismatches:
        _check_second(
            problem, evaluator, hessians, comparison, random.uniform(0.5, 1.5, evaluator.m)
        )
    mismatches = sorted(comparison.mismatches.values(), key=lambda mismatch: -mismatch.error)
    return DerivativeReport(point, tuple(comparison.checked), tuple(mismatches))


def _check_second(
    problem: Problem, evaluator: Evaluator, hessians: Hessians, comparison: "_Comparison", y: Vector
) -> None:
    def gradient(x: Vector) -> Vector:
        return _WEIGHT * evaluator.gradient(x) + evaluator.jacobian(x).transpose_dot(y)

    x, noise = comparison.x, evaluator.derivative_error / 10
    if problem.hessian is not None:
        lower = comparison.finite_part("hessian", hessians.matrix(x, y, _WEIGHT))
        comparison.run("hessian", gradient, Hessian(x.size, lower).dot, noise)
    if problem.hessian_product is not None:
        comparison.run(
            "hessian_product",
            gradient,
            lambda v: hessians.product(x, y, _WEIGHT, v),
            noise,
        )


def _point(problem: Problem, x: ArrayLike | None, random: np.random.Generator) -> Vector:
    lower, upper = problem.lower, problem.upper
    if x is not None:
        point = finite_vector("x", x)
        if point.size != lower.size:
            raise ValueError(f"x has {point.size} entries, but needs {lower.size}.")
        return np.clip(point, lower, upper)
    point = np.clip(problem.x0, lower, upper)
    shift = random.uniform(0.01, 0.03, point.size) * np.where(point == 0, 1.0, np.abs(point))
    above, below = upper - point, point - lower
    upwards = (above >= 2 * shift) | (above >= below)
    return point + np.where(upwards, np.minimum(shift, above / 2), -np.minimum(shift, below / 2))


class _Comparison:
    def __init__(
        self, problem: Problem, x: Vector, tol: float, random: np.random.Generator
    ) -> None:
        self.x, self._tol, self._random = x, tol, random
        self._differences = Differences(problem.lower, problem.upper)
        self.checked: list[str] = []
        self.mismatches: dict[tuple[str, tuple[int, ...]], Mismatch] = {}

    def finite_part(self, name: str, matrix: SparseMatrix) -> SparseMatrix:
        """Note the entries that are not finite, and clear them: they would spoil every product."""
        finite = np.isfinite(matrix.values)
        rows = matrix.row_indices()
        for entry in np.flatnonzero(~finite)[:_LISTED]:
            index = _index(name, int(rows[entry]), int(matrix.indices[entry]))
            given = float(matrix.values[entry])
            self.mismatches[name, index] = Mismatch(name, index, given, np.nan, np.inf)
        return matrix.with_values(np.where(finite, matrix.values, 0.0))

    def run(
        self,
        name: str,
        function: Callable[[Vector], Vector],
        product: Callable[[Vector], Vector],
        noise: float = 0.0,
    ) -> None:
        """Check that `product` applies the derivative of a function with this relative noise."""
        self.checked.append(name)
        self._function, self._product = function, product
        self._value = function(self.x)
        for row in np.flatnonzero(~np.isfinite(self._value))[:1]:
            raise ValueError(
                f"{name} cannot be checked: entry {row} of the function that it differentiates "
                f"is {self._value[row]} here. Pass another x."
            )
        self._noise = 10 * max(EPSILON, noise) * np.maximum(np.abs(self._value), noise > 0)
        self._steps = max(EPSILON, noise) ** (1 / 3) * self._differences.sizes(self.x)
        self._stencils = [
            self._differences.stencil(self.x, "central", self._steps * fraction)
            for fraction in (1.0, 0.25)
        ]
        with np.errstate(all="ignore"):
            for column in self._columns():
                self._compare(name, int(column))

    def _columns(self) -> Indices:
        """All free columns, or the worst: random directions show which sets hold a mistake."""
        columns = np.flatnonzero(self._differences.free)
        if columns.size <= _ALL_COLUMNS:
            return columns
        reach = self._random.uniform(1, 2, self.x.size) * self._steps
        far = self._differences.stencil(self.x, "forward", reach).targets[0]
        sets = np.array_split(columns, _SUSPECTS)
        while max(members.size for members in sets) > 1:
            sets = [part for whole in sets for part in np.array_split(whole, _PIECES) if part.size]
            scores = np.array([self._discrepancy(members, far) for members in sets])
            worst = np.argsort(-np.nan_to_num(scores, nan=np.inf), kind="stable")
            sets = [sets[index] for index in worst[:_SUSPECTS]]
        return np.sort(np.concatenate(sets))

    def _discrepancy(self, members: Indices, far: Vector) -> float:
        end = self.x.copy()
        end[members] = far[members]
        middle = self._function(self.x + (end - self.x) / 2)
        estimated = 4 * middle - 3 * self._value - self._function(end)
        given = self._product(end - self.x)
        scale = self._steps[members].min() + self._noise / self._tol + 1e-3 * np.abs(given)
        return max_norm((estimated - given) / scale)

    def _compare(self, name: str, column: int) -> None:
        estimates = []
        for targets, weights, _ in self._stencils:
            estimates.append(np.zeros(self._value.size))
            for target, weight in zip(targets, weights, strict=True):
                point = self.x.copy()
                point[column] = target[column]
                estimates[-1] += weight[column] * (self._function(point) - self._value)
        unit = np.zeros(self.x.size)
        unit[column] = 1.0
        given, estimated = self._product(unit), estimates[0]
        # Two step lengths show the truncation error; the weights show how rounding grows.
        growth = sum(abs(weight[column]) for weight in self._stencils[0].weights)
        error_bound = 3 * np.abs(estimates[1] - estimated) + growth * self._noise
        size = np.maximum(np.abs(given), np.abs(estimated))
        # A slope that would barely change its function is judged against that function's size.
        size += 1e-3 * np.minimum(1.0, np.abs(self._value)) + 1e-6
        error = np.abs(given - estimated) / size
        error[~np.isfinite(given)] = np.inf
        wrong = (error > self._tol + error_bound / size) | (error == np.inf)
        for row in np.flatnonzero(wrong)[np.argsort(-error[wrong], kind="stable")][:_LISTED]:
            index = _index(name, int(row), column)
            found = Mismatch(name, index, float(given[row]), np.nan, float(error[row]))
            found = self.mismatches.get((name, index), found)
            self.mismatches[name, index] = found._replace(estimated=float(estimated[row]))


def _index(name: str, row: int, column: int) -> tuple[int, ...]:
    if name == "gradient":
        return (column,)
    return (max(row, column), min(row, column)) if name == "hessian" else (row, column)
