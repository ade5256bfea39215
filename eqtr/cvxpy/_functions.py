"""CVXPY's derivative engine as the functions of a Problem."""

from typing import Any

import numpy as np
from cvxpy.reductions.solvers.nlp_solvers.nlp_solver import Oracles

from eqtr._functions.callback import same_point
from eqtr._types import Vector


class Functions:
    """The engine ignores x in a derivative, and builds each order on the last one that it ran."""

    def __init__(self, problem: Any, *, has_hessian: bool) -> None:
        self._oracles = Oracles(problem, verbose=False, use_hessian=has_hessian)
        self.has_hessian = has_hessian
        self._point: Vector | None = None
        self._values: tuple[float, Vector]
        self._slopes: tuple[Vector, Vector] | None = None

    def update_parameters(self, problem: Any) -> None:
        if problem.parameters():
            self._oracles.update_params(problem)
            self._point = None

    def keywords(self) -> dict[str, Any]:
        """For `Problem`."""
        oracles = self._oracles
        return {
            "objective": lambda x: self._values_at(x)[0],
            "constraints": lambda x: self._values_at(x)[1],
            "gradient": lambda x: self._slopes_at(x)[0],
            "jacobian": lambda x: self._slopes_at(x)[1],
            "jacobian_structure": oracles.jacobianstructure(),
            "hessian": self._hessian if self.has_hessian else None,
            "hessian_structure": oracles.hessianstructure() if self.has_hessian else None,
        }

    def _values_at(self, x: Vector) -> tuple[float, Vector]:
        if not same_point(x, self._point):
            self._values = self._oracles.objective(x), np.array(self._oracles.constraints(x))
            self._point, self._slopes = x, None
        return self._values

    def _slopes_at(self, x: Vector) -> tuple[Vector, Vector]:
        self._values_at(x)
        if self._slopes is None:
            self._slopes = np.array(self._oracles.gradient(x)), np.array(self._oracles.jacobian(x))
        return self._slopes

    def _hessian(self, x: Vector, multipliers: Vector, weight: float) -> Vector:
        self._slopes_at(x)
        return self._oracles.hessian(x, multipliers, weight)
