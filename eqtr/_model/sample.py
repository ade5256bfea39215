"""The user's functions at one point, in the user's units and order."""

import math

import numpy as np

from eqtr._derivatives.first_differences import Doubt
from eqtr._kernels.sparse import SparseMatrix
from eqtr._kernels.vectors import all_finite
from eqtr._model.evaluator import Evaluator
from eqtr._problem import Problem
from eqtr._types import Vector

RESOLVED_STEPS = 100  # differences say little of lengths below this many of their steps


class Sample:
    """`gradient` and `jacobian` exist once `differentiated` is true."""

    __slots__ = (
        "constraints",
        "differentiated",
        "doubts",
        "gradient",
        "jacobian",
        "objective",
        "x",
    )
    gradient: Vector
    jacobian: SparseMatrix
    doubts: list[tuple[Doubt, slice | None]] | None  # None: forward differences, of unknown error

    def __init__(self, x: Vector, objective: float, constraints: Vector) -> None:
        self.x, self.objective, self.constraints = x, objective, constraints
        self.differentiated = False

    def doubt(self, multipliers: Vector) -> tuple[Vector, Vector] | tuple[None, None]:
        """With differences: the error of the Lagrangian's gradient, and the finest sizes."""
        if not self.doubts:
            return None, None
        errors = [
            doubt.weighted(np.ones(1) if rows is None else multipliers[rows])
            for doubt, rows in self.doubts
        ]
        gains = np.max([doubt.gains for doubt, _ in self.doubts], axis=0)
        return np.sum(errors, axis=0), RESOLVED_STEPS / gains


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

    def differentiate(self, sample: Sample, *, aside: bool = False) -> bool:
        if not sample.differentiated:
            gradient = self.evaluator.gradient(sample.x, aside=aside)
            if not (all_finite(gradient) or all_finite(gradient[self._free])):
                self.fault = ("gradient", gradient)
                return False
            jacobian = self.evaluator.jacobian(sample.x, aside=aside)
            values = jacobian.values
            if not (all_finite(values) or all_finite(values[self._free[jacobian.indices]])):
                self.fault = ("jacobian", jacobian)
                return False
            sample.gradient, sample.jacobian, sample.differentiated = gradient, jacobian, True
            sample.doubts = self.evaluator.doubts()
        return True

    def refine(self, sample: Sample) -> bool:
        """Put central differences in place of a sample's forward ones. False if that fails."""
        self.evaluator.sharpen()
        sample.differentiated = False
        refined = self.differentiate(sample)
        sample.differentiated = True
        return refined

    def take_whole(self, x: Vector, *, aside: bool = False) -> Sample | None:
        sample = self.take(x)
        return sample if sample is not None and self.differentiate(sample, aside=aside) else None

    def violations(self, sample: Sample) -> Vector:
        """How far each constraint is outside its nearer limit; negative inside."""
        values, evaluator = sample.constraints, self.evaluator
        return np.maximum(evaluator.constraint_lower - values, values - evaluator.constraint_upper)

    def broken_promises(self, constraints: Vector) -> list[int]:
        """The constraints that were to be kept feasible and are not."""
        evaluator = self.evaluator
        outside = (constraints < evaluator.constraint_lower) | (
            constraints > evaluator.constraint_upper
        )
        return [] if self.kept is None else list((outside & self.kept).nonzero()[0])
