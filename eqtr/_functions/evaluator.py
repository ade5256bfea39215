"""Takes samples of the user's functions, for one solve."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from eqtr._derivatives.workers import Workers
from eqtr._functions.function import ConstraintBlock, Function
from eqtr._functions.hessians import Hessians
from eqtr._functions.limits import Limits
from eqtr._functions.matrices import RowStack
from eqtr._functions.parts import Parts
from eqtr._functions.sample import Sample
from eqtr._interruptible import Deadline
from eqtr._kernels.basics.sparse import SparseMatrix, empty_matrix
from eqtr._kernels.basics.vectors import all_finite, filled
from eqtr._problem import Problem
from eqtr._structure import check_indices
from eqtr._types import Vector

if TYPE_CHECKING:
    from eqtr._derivatives.differences import Differences
    from eqtr._derivatives.first_differences import ErrorBound


class Fault(NamedTuple):
    """What was undefined in a sample."""

    function: str
    values: Vector | SparseMatrix | float


class Counts(NamedTuple):
    nfev: int
    njev: int  # gradients, given or differenced
    nhev: int
    seconds: float


_NO_FAULT = Fault("objective", math.nan)


def _each(limit: Vector, count: int) -> Vector:
    """A problem without a vector among its limits has one number for all."""
    return limit if limit.shape == (count,) else filled(count, limit.item() if count else 0.0)


class Evaluator:
    """The caller must change neither a result, nor an x after passing it.

    Attributes:
        sign: -1 in a maximisation.
        fault: Why the last sample that failed did so.
    """

    n: int
    m: int
    sign: float
    limits: Limits
    _objective: Function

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
        self._only: ConstraintBlock | None = self._blocks[0] if len(self._blocks) == 1 else None
        rows = _each(problem.constraint_lower, self.m), _each(problem.constraint_upper, self.m)
        self.limits = Limits((problem.lower, problem.upper), rows, parts.keep_feasible)
        self._functions: list[Function] = [self._objective, *self._blocks]
        self._differences: Differences | None = None
        self._inexact: list[tuple[Any, slice | None]] = []
        if hessians.differenced or None in [each.derivative for each in self._functions]:
            self._prepare_differences(workers)
        self._stack = RowStack()
        self.fault = _NO_FAULT

    def _prepare_differences(self, workers: Workers) -> None:
        from eqtr._derivatives.differences import Differences

        differences = Differences(self.limits.lower, self.limits.upper, workers.count)
        guard = None if self.limits.kept is None else self._keeps_feasible
        self._objective.attach(differences, workers.map, guard)
        for block in self._blocks:
            block.attach(differences, workers.map)
        self._differences, self._inexact = (
            differences,
            [
                (function.differences, span)
                for function, span in zip(self._functions, [None, *self._spans], strict=True)
                if function.differences and function.differences.scheme.name != "complex"
            ],
        )
        self._hessians.prepare(differences, self._spans)

    def sample(self, x: Vector) -> Sample | None:
        """None where a function is undefined, or a constraint to be kept feasible is not."""
        if not all_finite(x):
            return None
        constraints = self.constraints(x)
        if not all_finite(constraints):
            self.fault = Fault("constraints", constraints)
        elif self.limits.kept is not None and self.limits.broken_promises(constraints):
            self.fault = Fault("keep_feasible", constraints)
        elif not math.isfinite(objective := self.objective(x)):
            self.fault = Fault("objective", objective)
        else:
            return Sample(x, objective, constraints)
        return None

    def differentiate(self, sample: Sample, aside: bool = False) -> bool:
        """False where a derivative is undefined. A sample `aside` is no iterate."""
        if not sample.differentiated:
            free, gradient = self.limits.free, self.gradient(sample.x, aside)
            if not (all_finite(gradient) or all_finite(gradient[free])):
                self.fault = Fault("gradient", gradient)
                return False
            jacobian = self.jacobian(sample.x, aside)
            values = jacobian.values
            if not (all_finite(values) or all_finite(values[free[jacobian.indices]])):
                self.fault = Fault("jacobian", jacobian)
                return False
            sample.gradient, sample.jacobian, sample.differentiated = gradient, jacobian, True
            sample.error_bounds = self.error_bounds()
        return True

    def whole_sample(self, x: Vector, aside: bool = False) -> Sample | None:
        sample = self.sample(x)
        return sample if sample is not None and self.differentiate(sample, aside) else None

    def refine(self, sample: Sample) -> bool:
        """Put central differences in place of a sample's forward ones. False if that fails."""
        self.sharpen()
        sample.differentiated = False
        refined = self.differentiate(sample)
        sample.differentiated = True
        return refined

    def differentiated_afresh(self, sample: Sample) -> Sample | None:
        """The sample, with central differences whose steps owe nothing to earlier points."""
        if not self._inexact:
            return sample
        for function in self._functions:
            function.forget_steps()
        fresh = Sample(sample.x, sample.objective, sample.constraints)
        return fresh if self.differentiate(fresh) else None

    def heed(self, deadline: Deadline) -> None:
        for callback in [*self._hessians.callbacks, *(each.values for each in self._functions)]:
            callback.deadline = deadline

    def objective(self, x: Vector) -> float:
        return self._objective.values.at(x)

    def gradient(self, x: Vector, aside: bool = False) -> Vector:
        return self._objective.derivative_at(x, aside)

    def constraints(self, x: Vector) -> Vector:
        if self._only is not None:
            return self._only.values.at(x)
        return np.concatenate([np.zeros(0), *[block.values.at(x) for block in self._blocks]])

    def jacobian(self, x: Vector, aside: bool = False) -> SparseMatrix:
        if self._only is not None:
            return self._only.derivative_at(x, aside)
        if not self._blocks:
            return self._no_rows
        return self._stack([block.derivative_at(x, aside) for block in self._blocks])

    def use_sizes(self, sizes: Vector) -> None:
        """The variables' typical sizes, for the steps of differenced second derivatives."""
        if self._differences is not None:
            self._differences.typical = np.where(sizes > 0, sizes, 1.0)

    def sharpen(self) -> bool:
        """Change forward differences to central ones. False if there are none.

        Each function also does so by itself, once the steps between its points are short.
        """
        return sum(function.sharpen() for function in self._functions) > 0

    def error_bounds(self) -> "list[tuple[ErrorBound, slice | None]] | None":
        """Of the latest differenced derivatives, with their rows. None if one is not known."""
        found = []
        for differences, span in self._inexact:
            if differences.error_bound is None:
                return None
            found.append((differences.error_bound, span))
        return found

    @property
    def derivative_error(self) -> float:
        """About the relative error of the first derivatives."""
        return max(function.error for function in self._functions)

    @property
    def counts(self) -> Counts:
        second_calls, seconds = 0, 0.0
        for callback in self._hessians.callbacks:
            second_calls, seconds = second_calls + callback.calls, seconds + callback.seconds
        for part in self._functions:
            seconds += part.values.seconds + (part.derivative.seconds if part.derivative else 0.0)
        objective = self._objective
        return Counts(objective.values.calls, objective.derivative_count, second_calls, seconds)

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
