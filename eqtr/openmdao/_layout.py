"""Where a driver's variables and responses lie in flat vectors, with their scaled limits."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from openmdao.vectors.optimizer_vector import OptimizerVector

from eqtr._arguments import NO_LIMIT
from eqtr._problem import Names
from eqtr._types import Vector


class Layout:
    """The constraints are the nonlinear ones, in the order of the colouring, then the linear."""

    def __init__(self, driver: Any) -> None:
        self._driver = driver
        self.variables = list(driver._designvars)
        self.objective, *self.nonlinear = driver._get_ordered_nl_responses()
        self.linear = [name for name, meta in driver._cons.items() if meta["linear"]]
        self.constraints = self.nonlinear + self.linear
        self.x0 = _joined(driver.get_design_var_values(), self.variables)
        scaler, bounds = driver.autoscaler, self._limits("design_var", driver._designvars)
        self._unscaled_bounds = [_joined(side, self.variables) for side in bounds]
        self.lower, self.upper = _scaled(bounds, scaler.apply_design_var_scaling, self.variables)
        limits = self._limits("constraint", driver._cons)
        self.constraint_lower, self.constraint_upper = _scaled(
            limits, scaler.apply_constraint_scaling, self.constraints
        )
        self.n, self.m = self.x0.size, self.constraint_lower.size

    def set_variables(self, x: Vector) -> None:
        vector = self._driver._vectors["design_var"]
        vector.set_data(x, driver_scaling=True)
        self._driver.autoscaler.apply_design_var_unscaling(vector)
        # Unscaling may round a value across its bound.
        vector.set_data(np.clip(vector.asarray(), *self._unscaled_bounds), driver_scaling=False)
        self._driver._set_design_vars(driver_scaling=False)

    def responses(self) -> Vector:
        """The objective, then the constraints, as the model has them now."""
        objective = self._driver.get_objective_values()[self.objective]
        return np.append(objective, _joined(self._driver.get_constraint_values(), self.constraints))

    def names(self) -> Names:
        vectors = self._driver._vectors
        return Names(
            _entry_names(vectors["design_var"], self.variables),
            _entry_names(vectors["constraint"], self.constraints),
        )

    def _limits(self, kind: str, metas: Mapping[str, Any]) -> list[Any]:
        """The lower and the upper ones, unscaled."""
        sides = []
        for side, missing in (("lower", -np.inf), ("upper", np.inf)):
            vector = OptimizerVector.create_from_model(kind, self._driver, driver_scaling=False)
            for name, meta in metas.items():
                limit = meta[side] if meta.get("equals") is None else meta["equals"]
                limit = np.ravel(missing if limit is None else limit)
                vector[name][:] = np.where(abs(limit) >= NO_LIMIT, missing, limit)
            sides.append(vector)
        for name in metas:
            if (sides[0][name] > sides[1][name]).any():
                raise ValueError(f"The lower limit of {name!r} is above its upper limit.")
        return sides


def _scaled(sides: list[Any], scale: Callable[[Any], None], order: list[str]) -> list[Vector]:
    """OpenMDAO's own scaled limits stay crossed under a negative scaler, so they do not serve."""
    for vector in sides:
        scale(vector)
    return list(np.sort([_joined(vector, order) for vector in sides], axis=0))


def _joined(values: Mapping[str, Vector], order: list[str]) -> Vector:
    return np.concatenate([np.zeros(0), *(values[name] for name in order)])


def _entry_names(values: Mapping[str, Vector], order: list[str]) -> list[str]:
    sizes = {name: values[name].size for name in order}
    return [
        name if size == 1 else f"{name}[{index}]"
        for name, size in sizes.items()
        for index in range(size)
    ]
