"""The traced functions with their derivatives, compiled once for any values of their data."""

from functools import partial
from typing import Any

import jax
import numpy as np

from eqtr._linalg.curvature import scattered
from eqtr._problem import Problem
from eqtr._structure import check_indices, sparsity_structure
from eqtr._types import Vector
from eqtr.jax._sparsity import Derivative
from eqtr.jax._tracing import Array, Data, Traced

NUDGE = 1e-2  # from the start, where many slopes vanish, to where patterns are tested
SMALL = 1000


class Program:
    def __init__(self, traced: Traced, jacobian_structure: Any, hessian_structure: Any) -> None:
        self.functions, self.n, self.m, _ = traced
        self._objective = jax.jit(lambda x, data: self.functions(x, data)[0])
        self._constraints = jax.jit(self._rows)
        self._gradient = jax.jit(jax.grad(self._objective))
        self._compiled, self._patterns = False, {}
        for name, given, height in (
            ("jacobian", jacobian_structure, self.m),
            ("hessian", hessian_structure, self.n),
        ):
            self._patterns[name] = pattern = sparsity_structure(f"{name}_structure", given)
            if pattern is not None:
                check_indices(f"{name}_structure", pattern, height, self.n)
        self._derivatives: dict[str, Derivative] = {}

    def slopes(self, x: Array, y: Array, weight: Array, data: Data) -> Array:
        """The gradient of the Lagrangian."""

        def lagrangian(x: Array) -> Array:
            objective, constraints = self.functions(x, data)
            return weight * objective + y @ constraints

        return jax.grad(lagrangian)(x)

    def problem(self, data: Data, **keywords: Any) -> Problem:
        """`keywords` are the rest of `Problem`'s, and may hold derivatives of the user's own."""
        # A large array is handed to JAX once; for a small one that costs more than it saves.
        data = tuple(jax.device_put(each) if np.size(each) > SMALL else each for each in data)
        given = {name for name, value in keywords.items() if value is not None}
        keywords["objective"] = _bound(self._objective, data)
        keywords["gradient"] = keywords.get("gradient") or _bound(self._gradient, data)
        keywords["constraints"] = _bound(self._constraints, data) if self.m else None
        problem = Problem(**keywords)
        if not self._compiled:  # now, so that it does not count against a solve's `max_time`
            for function in (self._objective, self._gradient, self._constraints):
                function(problem.x0, data)
            self._compiled = True
        if self.m and "jacobian" not in given:
            jacobian = self._derivative("jacobian", problem, data)
            problem.jacobian = _bound(jacobian, data)
            problem.jacobian_structure = jacobian.structure
        if not given & {"hessian", "hessian_product"}:
            hessian = self._derivative("hessian", problem, data)
            problem.hessian, problem.hessian_structure = _bound(hessian, data), hessian.structure
        return problem

    def _rows(self, x: Array, data: Data) -> Array:
        return self.functions(x, data)[1]

    def _derivative(self, name: str, problem: Problem, data: Data) -> Derivative:
        if name not in self._derivatives:
            x, pattern = _beside_start(problem), self._patterns[name]
            if name == "jacobian":
                made = Derivative(self._rows, (self.m, self.n), pattern, (x, data))
            else:
                sample = (x, scattered(self.m), 1.0, data)
                made = Derivative(self.slopes, (self.n, self.n), pattern, sample, symmetric=True)
            if made.structure is not None:
                made.structure = sparsity_structure(name, made.structure)  # so it is never copied
            self._derivatives[name] = made
        return self._derivatives[name]


def _call(function: Any, data: Data, x: Any, *others: Any) -> Any:
    # The switch may have been set for one thread, or for one block of code.
    with jax.enable_x64(True):
        output = function(np.asarray(x, float), *others, data)
    return np.asarray(output) if isinstance(output, jax.Array) else output


def _bound(function: Any, data: Data) -> Any:
    return partial(_call, function, data)


def _beside_start(problem: Problem) -> Vector:
    lower, upper = problem.lower, problem.upper
    x = np.clip(problem.x0, lower, upper)
    step = NUDGE * scattered(x.size) * np.minimum(np.where(x == 0, 1.0, abs(x)), upper - lower)
    return np.where((lower <= x + step) & (x + step <= upper), x + step, x - step)
