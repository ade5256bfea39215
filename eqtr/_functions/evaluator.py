"""Takes samples of the user's functions, for one solve."""

import math
from typing import NamedTuple

import numpy as np

from eqtr._arguments import check_indices
from eqtr._derivatives.differences import Differences
from eqtr._derivatives.first_differences import Doubt
from eqtr._derivatives.workers import Workers
from eqtr._functions.function import Function
from eqtr._functions.hessians import Hessians
from eqtr._functions.limits import Limits
from eqtr._functions.matrices import RowStack
from eqtr._functions.parts import Parts
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import all_finite
from eqtr._linalg.analysis import empty_matrix
from eqtr._problem import Problem
from eqtr._types import Vector


class Fault(NamedTuple):
    """What was undefined in a sample."""

    function: str
    values: Vector | SparseMatrix | float


class Counts(NamedTuple):
    nfev: int
    njev: int  # gradients, given or differenced
    nhev: int
    seconds: float


class Evaluator:
    """The caller must change neither a result, nor an x after passing it.

    Attributes:
        sign: -1 in a maximisation.
        fault: Why the last sample that failed did so.
    """

    def __init__(
        self, problem: Problem, parts: Parts, hessians: Hessians, workers: Workers, x: Vector
    ) -> None:
        """`x`, a start inside the bounds, is where the number of constraints is learnt."""
        self._objective, self._blocks, self._hessians = parts.objective, parts.blocks, hessians
        self.sign = -1.0 if problem.maximize else 1.0
        self.n, self.m, self._spans = x.size, 0, []
        for block in self._blocks:
            self._spans.append(slice(self.m, self.m + block.measure(x)))
            self.m = self._spans[-1].stop
        if problem.jacobian_structure is not None:
            check_indices("jacobian_structure", problem.jacobian_structure, self.m, self.n)
        if self.m == 0:
            self._blocks, self._spans, self._no_rows = (), [], empty_matrix(0, self.n)
        rows = np.full(self.m, problem.constraint_lower), np.full(self.m, problem.constraint_upper)
        self.limits = Limits((problem.lower, problem.upper), rows, parts.keep_feasible)
        self._functions: list[Function] = [self._objective, *self._blocks]
        self._differences = Differences(problem.lower, problem.upper, workers.count)
        guard = None if self.limits.kept is None else self._keeps_feasible
        self._objective.attach(self._differences, workers.map, guard)
        for block in self._blocks:
            block.attach(self._differences, workers.map)
        self._inexact = [
            (function.differences, span)
            for function, span in zip(self._functions, [None, *self._spans], strict=True)
            if function.differences and function.differences.scheme.name != "complex"
        ]
        hessians.prepare(self._differences, self._spans)
        self._stack = RowStack()
        self.fault = Fault("objective", math.nan)

    def sample(self, x: Vector) -> Sample | None:
        """None where a function is undefined, or a constraint to be kept feasible is not."""
        if not all_finite(x):
            return None
        constraints = self.constraints(x)
        if not all_finite(constraints):
            self.fault = Fault("constraints", constraints)
        elif self.limits.broken_promises(constraints):
            self.fault = Fault("keep_feasible", constraints)
        elif not math.isfinite(objective := self.objective(x)):
            self.fault = Fault("objective", objective)
        else:
            return Sample(x, objective, constraints)
        return None

    def differentiate(self, sample: Sample, *, aside: bool = False) -> bool:
        """False where a derivative is undefined. A sample `aside` is no iterate."""
        if not sample.differentiated:
            free, gradient = self.limits.free, self.gradient(sample.x, aside=aside)
            if not (all_finite(gradient) or all_finite(gradient[free])):
                self.fault = Fault("gradient", gradient)
                return False
            jacobian = self.jacobian(sample.x, aside=aside)
            values = jacobian.values
            if not (all_finite(values) or all_finite(values[free[jacobian.indices]])):
                self.fault = Fault("jacobian", jacobian)
                return False
            sample.gradient, sample.jacobian, sample.differentiated = gradient, jacobian, True
            sample.doubts = self.doubts()
        return True

    def whole_sample(self, x: Vector, *, aside: bool = False) -> Sample | None:
        sample = self.sample(x)
        return sample if sample is not None and self.differentiate(sample, aside=aside) else None

    def refine(self, sample: Sample) -> bool:
        """Put central differences in place of a sample's forward ones. False if that fails."""
        self.sharpen()
        sample.differentiated = False
        refined = self.differentiate(sample)
        sample.differentiated = True
        return refined

    def objective(self, x: Vector) -> float:
        return self._objective.values.at(x)

    def gradient(self, x: Vector, *, aside: bool = False) -> Vector:
        return self._objective.derivative_at(x, aside=aside)

    def constraints(self, x: Vector) -> Vector:
        if len(self._blocks) == 1:
            return self._blocks[0].values.at(x)
        return np.concatenate([np.zeros(0), *(block.values.at(x) for block in self._blocks)])

    def jacobian(self, x: Vector, *, aside: bool = False) -> SparseMatrix:
        if len(self._blocks) == 1:
            return self._blocks[0].derivative_at(x, aside=aside)
        if not self._blocks:
            return self._no_rows
        return self._stack([block.derivative_at(x, aside=aside) for block in self._blocks])

    def use_sizes(self, sizes: Vector) -> None:
        """The variables' typical sizes, for the steps of differenced second derivatives."""
        self._differences.typical = np.where(sizes > 0, sizes, 1.0)

    def sharpen(self) -> bool:
        """Change forward differences to central ones. False if there are none.

        Each function also does so by itself, once the steps between its points are short.
        """
        return sum(function.sharpen() for function in self._functions) > 0

    def doubts(self) -> list[tuple[Doubt, slice | None]] | None:
        """Of the latest differenced derivatives, with their rows. None if one is not known."""
        found = []
        for differences, span in self._inexact:
            if differences.doubt is None:
                return None
            found.append((differences.doubt, span))
        return found

    @property
    def derivative_error(self) -> float:
        """About the relative error of the first derivatives."""
        return max(function.error for function in self._functions)

    @property
    def counts(self) -> Counts:
        second = self._hessians.callbacks
        first = [each for part in self._functions for each in (part.values, part.derivative)]
        return Counts(
            self._objective.values.calls,
            self._objective.derivative_count,
            sum(callback.calls for callback in second),
            sum(callback.seconds for callback in first + second if callback is not None),
        )

    def _keeps_feasible(self, x: Vector) -> bool:
        limits = self.limits
        assert limits.kept is not None
        for block, span in zip(self._blocks, self._spans, strict=True):
            if limits.kept[span].any():
                (values,) = block.values.each([x], None)
                lower, upper = limits.constraint_lower[span], limits.constraint_upper[span]
                if not ((lower <= values) & (values <= upper))[limits.kept[span]].all():
                    return False
        return True
