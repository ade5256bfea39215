"""A model whose variables, rows and objective are each measured in a unit drawn at random."""

import numpy as np

from eqtr import Problem

from .model import Model
from .solvers import Outcome


class Units:
    """Each unit is within `decades` powers of ten of the model's own."""

    def __init__(self, model: Model, decades: float, seed: int) -> None:
        powers = np.random.default_rng(seed).uniform(-decades, decades, model.n + model.m + 1)
        self._variables, self._rows, self._objective = np.split(10**powers, [model.n, -1])
        self._original = model

    def model(self) -> Model:
        model, variables, rows = self._original, self._variables, self._rows
        unit = self._objective.item()
        slopes = variables[model.jacobian_structure[1]] / rows[model.jacobian_structure[0]]
        bends = np.prod([variables[index] for index in model.hessian_structure], axis=0)
        constrained = {
            "constraints": lambda x: model.constraints(self._original_x(x)) / rows,
            "jacobian": lambda x: model.jacobian(self._original_x(x)) * slopes,
            "jacobian_structure": model.jacobian_structure,
            "constraint_lower": model.constraint_lower / rows,
            "constraint_upper": model.constraint_upper / rows,
        }
        problem = Problem(
            x0=model.x0 / variables,
            lower=model.lower / variables,
            upper=model.upper / variables,
            objective=lambda x: model.objective(self._original_x(x)) / unit,
            gradient=lambda x: model.gradient(self._original_x(x)) * variables / unit,
            hessian=lambda x, y, weight: (
                model.hessian(self._original_x(x), y / rows, weight / unit) * bends
            ),
            hessian_structure=model.hessian_structure,
            **(constrained if model.m else {}),
        )
        return Model(problem)

    def original(self, outcome: Outcome) -> Outcome:
        multipliers = outcome.multipliers * self._objective / self._rows
        return outcome._replace(x=self._original_x(outcome.x), multipliers=multipliers)

    def _original_x(self, x: np.ndarray) -> np.ndarray:
        """The product may round to just outside a bound, where a function may be undefined."""
        converted = x * self._variables
        inside = converted.clip(self._original.lower, self._original.upper)
        return np.where(abs(inside - converted) <= 2 * np.spacing(abs(inside)), inside, converted)
