"""The NumPy side of a differentiable solve, which JAX calls back.

All that a derivative needs of a solve travels through JAX, as one vector, the *state*. So any
number of solves may come between the two, in a batch or a loop.
"""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from eqtr._driver.restart import Restart
from eqtr._driver.solve import solve
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._problem import Names, Problem
from eqtr._sensitivity.derivative import Derivative
from eqtr._sensitivity.findings import explain, findings
from eqtr._sensitivity.start import Solution, differentiate, solution_of
from eqtr._types import Vector
from eqtr.jax._program import Program

_logger = logging.getLogger("eqtr")


class Host:
    """A `setting` holds x0, then the lower and the upper limits of x and the constraints.

    A state holds x, the multipliers of those limits, the sizes of x and the objective, and a 1.
    After a failure it is NaN.
    """

    def __init__(self, program: Program, keywords: dict[str, Any], options: dict[str, Any]) -> None:
        self.program, self._keywords, self._options = program, keywords, options
        self.sign = -1.0 if keywords.get("maximize") else 1.0
        self.state_size = 3 * program.n + program.m + 2
        self.failure: Exception = RuntimeError("The solve failed.")  # the latest
        self._analyses: tuple[Any, ...] = ()  # of the last solve
        self._algebra, self._logged = LinearAlgebra(), ""

    def problem(self, setting: Vector, data: Any) -> Problem:
        n = self.program.n
        lower, upper = setting[n:].reshape(2, -1)
        return self.program.problem(
            data,
            x0=setting[:n],
            lower=lower[:n],
            upper=upper[:n],
            constraint_lower=lower[n:],
            constraint_upper=upper[n:],
            **self._keywords,
        )

    def solve(self, setting: Vector, data: Any) -> Vector:
        """The state. A solve without success raises a RuntimeError, which has its `result`."""
        problem, options = self.problem(setting, data), self._options
        if options.get("start") is None:
            # Only the analysis is handed on, so that no answer depends on the calls before it.
            options = {**options, "start": Restart(problem.x0, analyses=self._analyses)}
        result = solve(problem, **options)
        self._analyses = result._analyses
        if not result.success:
            failure = RuntimeError(f"The solve ended as {result.status}. {result.message}")
            failure.result = result  # type: ignore[attr-defined]
            raise failure
        x, multipliers, sizes, objective_size = solution_of(problem, result)
        return np.concatenate([x, multipliers, sizes, [objective_size, 1.0]])

    def solve_batch(self, setting: Any, *data: Any) -> Vector:
        def one(setting: Vector, *data: Any) -> Vector:
            try:
                return self.solve(setting, data)
            except (RuntimeError, ValueError) as failure:
                self.failure = failure
                self._log(f"{failure} Its answer is NaN.")
                return np.full(self.state_size, np.nan)

        return _each(one, self.state_size, setting, *data)

    def derive_batch(self, sides: Any, *point: Any) -> Vector:
        """`Derivative.solve`, on its arguments joined. Sides at one point share its factors."""
        n, sides = self.program.n, np.asarray(sides)
        point = tuple(np.asarray(each) for each in point)
        axes = sides.ndim - 1
        points = np.broadcast_shapes(*(each.shape[:axes] for each in point))
        sides = np.broadcast_to(sides, np.broadcast_shapes(sides.shape, (*points, 1)))
        answers = np.full(sides.shape, np.nan)
        for index in np.ndindex(points):
            derivative = self._derivative(*(_member(each, index) for each in point))
            block = tuple(
                slice(k, k + 1) if count > 1 else slice(None)
                for k, count in zip(index, points, strict=True)
            )
            given, found = sides[block], answers[block]
            for which in np.ndindex(given.shape[:-1]):
                if derivative is not None and np.isfinite(side := given[which]).all():
                    found[which] = np.concatenate(derivative.solve(side[:n], side[n:]).step)
        return answers

    def _derivative(self, state: Vector, setting: Vector, *data: Any) -> Derivative | None:
        if state[-1] != 1:
            return None
        n, state = self.program.n, state.copy()
        solution = Solution(state[:n], state[n : -n - 2], state[-n - 2 : -2], state[-2])
        if not self._algebra.analyses:
            self._algebra.analyses = list(self._analyses)
        try:
            derivative = differentiate(self.problem(setting, data), solution, self._algebra)
        except ValueError as failure:
            self._log(f"{failure} Its derivatives are NaN.")
            return None
        if not derivative.regular:
            self._log(explain(findings(derivative, Names()), derivative.error))
        return derivative

    def _log(self, message: str) -> None:
        """Not a warning, which a filter could turn into an error inside JAX's runtime."""
        if message != self._logged:
            _logger.warning("eqtr.jax.solve: %s", message)
        self._logged = message


def _each(function: Callable[..., Vector], size: int, *arguments: Any) -> Vector:
    """Over the axes that `vmap` has put in front, where an argument that is shared has length 1."""
    arrays = [np.asarray(each) for each in arguments]
    shape = np.broadcast_shapes(*(each.shape[: arrays[0].ndim - 1] for each in arrays))
    answers = np.empty((*shape, size))
    for index in np.ndindex(shape):
        answers[index] = function(*(_member(each, index) for each in arrays))
    return answers


def _member(array: Any, index: tuple[int, ...]) -> Any:
    return array[tuple(k if count > 1 else 0 for k, count in zip(index, array.shape, strict=False))]
