"""The one check by which every method's success is declared."""

from typing import NamedTuple

import numpy as np

from eqtr._kernels.optimality import Conditions
from eqtr._model.sample import Sample, Sampler
from eqtr._model.scaling import Steepness
from eqtr._options import Options
from eqtr._types import Vector

LOOSEST_ACCEPTABLE = 1e-6


class Errors(NamedTuple):
    bound_multipliers: Vector
    violation: float  # the largest, as it stands
    violation_norm: float  # the 2-norm
    relative_violation: float
    optimality: float  # stationarity and complementarity, over `gradient_size`
    weighted_optimality: float  # stationarity for relative changes of the variables
    gradient_size: float

    @property
    def worst(self) -> float:
        return max(self.relative_violation, self.optimality)


class Check:
    def __init__(self, sampler: Sampler, steepness: Steepness, options: Options) -> None:
        problem, self._evaluator = sampler.problem, sampler.evaluator
        self.tolerance = tol = options.tol
        self.acceptable_tolerance = max(
            tol, options.acceptable_tol or min(100 * tol, LOOSEST_ACCEPTABLE)
        )
        self.row_floor = np.minimum(1.0, steepness.rows)
        self._conditions = Conditions(
            problem.lower,
            problem.upper,
            self._evaluator.constraint_lower,
            self._evaluator.constraint_upper,
            -1.0 if problem.maximize else 1.0,
            min(1.0, steepness.objective),
            self.row_floor,
        )

    def measure(self, sample: Sample, multipliers: Vector) -> Errors:
        return Errors._make(
            self._conditions.measure(
                sample.x,
                sample.objective,
                sample.constraints,
                sample.gradient,
                sample.jacobian,
                multipliers,
            )
        )

    @property
    def optimality_tolerance(self) -> float:
        """No tighter than finite differences can deliver."""
        return max(self.tolerance, self._evaluator.derivative_error)

    def optimal(self, errors: Errors) -> bool:
        if not errors.relative_violation <= self.tolerance:
            return False
        tolerance = self.optimality_tolerance
        return errors.optimality <= tolerance and errors.weighted_optimality <= 100 * tolerance

    def feasible(self, errors: Errors) -> bool:
        return errors.relative_violation <= self.acceptable_tolerance

    def acceptable(self, errors: Errors) -> bool:
        return self.feasible(errors) and (
            errors.optimality <= self.acceptable_tolerance
            or errors.optimality <= 10 * self._evaluator.derivative_error
        )
