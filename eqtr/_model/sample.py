"""The user's functions at one point, in the user's units and order."""

import math

import numpy as np

from eqtr._kernels.sparse import SparseMatrix
from eqtr._kernels.vectors import all_finite
from eqtr._model.evaluator import Evaluator
from eqtr._problem import Problem
from eqtr._types import Vector


class Sample:
    """`gradient` and `jacobian` exist once `differentiated` is true."""

    __slots__ = ("constraints", "differentiated", "gradient", "jacobian", "objective", "x")
    gradient: Vector
    jacobian: SparseMatrix

    def __init__(self, x: Vector, objective: float, constraints: Vector) -> None:
        self.x, self.objective, self.constraints = x, objective, constraints
        self.differentiated = False


class Sampler:
    """Takes samples, and remembers what was undefined in the last one that failed."""

    def __init__(self, problem: Problem, evaluator: Evaluator) -> None:
        self.problem, self.evaluator = problem, evaluator
        self.fault: tuple[str, Vector | SparseMatrix | float] = ("objective", math.nan)
        self._free = problem.lower < problem.upper
        self.free_count = int(np.count_nonzero(self._free))
        self.free = None if self.free_count == self._free.size else self._free  # None: all
        kept = problem._hints.keep_feasible
        self.kept = None
        if kept is not None and kept.any():
            self.kept = kept & (evaluator.constraint_lower < evaluator.constraint_upper)

    def take(self, x: Vector) -> Sample | None:
        """None where a function is undefined, or a constraint to be kept feasible is not."""
        evaluator = self.evaluator
        if not all_finite(x):
            return None
        constraints = evaluator.constraints(x)
        if not all_finite(constraints):
            self.fault = ("constraints", constraints)
            return None
        if self.kept is not None and self.broken_promises(constraints):
            self.fault = ("keep_feasible", constraints)
            return None
        objective = evaluator.objective(x)
        if not math.isfinite(objective):
            self.fault = ("objective", objective)
            return None
        return Sample(x, objective, constraints)

    def differentiate(self, sample: Sample) -> bool:
        if not sample.differentiated:
            gradient = self.evaluator.gradient(sample.x)
            if not (all_finite(gradient) or all_finite(gradient[self._free])):
                self.fault = ("gradient", gradient)
                return False
            jacobian = self.evaluator.jacobian(sample.x)
            values = jacobian.values
            if not (all_finite(values) or all_finite(values[self._free[jacobian.indices]])):
                self.fault = ("jacobian", jacobian)
                return False
            sample.gradient, sample.jacobian, sample.differentiated = gradient, jacobian, True
        return True

    def take_whole(self, x: Vector) -> Sample | None:
        sample = self.take(x)
        return sample if sample is not None and self.differentiate(sample) else None

    def broken_promises(self, constraints: Vector) -> list[int]:
        """The constraints that were to be kept feasible and are not."""
        evaluator = self.evaluator
        outside = (constraints < evaluator.constraint_lower) | (
            constraints > evaluator.constraint_upper
        )
        return [] if self.kept is None else list((outside & self.kept).nonzero()[0])
