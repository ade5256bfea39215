"""The typical size of each variable and function, in whatever units the user wrote them."""

from typing import NamedTuple

import numpy as np

from eqtr._arguments import broadcast
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.probes import nearby_sample
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.vectors import axpy, max_norm, times
from eqtr._kernels.check.sizes import (
    PROBE,
    ROUNDING,
    row_sizes,
    row_terms,
    steepest_term,
    variable_sizes,
    without_small,
)
from eqtr._problem import Problem
from eqtr._types import Vector

VANISHED = 1e-8  # a magnitude this far below a variable's size is a zero
OVERSHOOT = 1e3  # a probe that multiplies the objective's slope by this has gone too far
SHRINKS = 5  # by PROBE each


class Sizes(NamedTuple):
    """A function's size is its largest change as one variable moves by its own."""

    variables: Vector  # zero for a fixed one
    rows: Vector
    objective: float


class GivenSizes(NamedTuple):
    variables: Vector | None
    rows: Vector | None
    objective: float | None


def given_sizes(problem: Problem, rows: int) -> GivenSizes:
    sizes = problem.constraint_sizes
    if sizes is not None:
        sizes = broadcast("constraint_sizes", sizes, rows)
    return GivenSizes(problem.variable_sizes, sizes, problem.objective_size)


class SizeFinder:
    """Estimates the sizes that the user has not given."""

    def __init__(self, evaluator: Evaluator, given: GivenSizes) -> None:
        self._evaluator, self._limits, self._given = evaluator, evaluator.limits, given

    def can_reuse(self, sizes: Sizes) -> bool:
        """Whether sizes from an earlier solve serve this one."""
        given, free = self._given, self._limits.free
        fits = sizes.rows.size == self._evaluator.m and sizes.variables.size == free.size
        estimated = given.variables is None and given.rows is None and given.objective is None
        return fits and estimated and (sizes.variables > 0).tobytes() == free.tobytes()

    def at_start(self, sample: Sample) -> Sizes:
        """From the magnitudes of the start, unless its slopes show them to be shifts."""
        variables = self._variable_sizes(sample, sample.x)
        known = without_small(sample.x, max_norm(variables), ROUNDING)
        if known is not sample.x:
            variables = self._variable_sizes(sample, known)
        first = sizes = self._with_functions(sample, variables)
        slope = steepest_term(sample.gradient, first.variables)
        if self._given.variables is not None or not slope > 0:
            return first
        violations = self._limits.violations(sample.constraints)
        for count in range(1, SHRINKS + 2):
            shrink = PROBE**count
            overshot = PROBE * PROBE * sizes.objective > OVERSHOOT * slope * shrink
            if not overshot or (violations > PROBE * sizes.rows).any():
                return sizes
            variables = self._variable_sizes(sample, shrink * first.variables)
            sizes = self._with_functions(sample, variables)
        return first  # that slope is the rounding of a zero

    def revised(self, sample: Sample, origin: Vector, first: Sizes) -> Sizes:
        """From a later point, at which a variable that has all but vanished shows no size."""
        come, magnitudes = abs(sample.x - origin), abs(sample.x)
        # Magnitudes far above every move are shifts of the origin.
        largest_move = min(1.0, max_norm(np.where(come > 0, come / magnitudes, 0.0))) or 1.0
        known = np.minimum(largest_move * magnitudes, 1e3 * come)
        known = np.where(magnitudes > VANISHED * come, known, come)
        earlier = np.minimum(
            first.variables, np.where(origin == 0, np.inf, largest_move * abs(origin))
        )
        known = np.where(known > VANISHED * earlier, known, earlier)
        return self._with_functions(sample, self._variable_sizes(sample, known))

    def _with_functions(self, sample: Sample, variables: Vector) -> Sizes:
        """A function that is flat at the sample may be tiny, or just at its stationary point.

        A second sample close by tells which.
        """
        objective = steepest_term(sample.gradient, variables)
        terms = nearby_terms = row_terms(sample.jacobian, variables)
        probe = nearby_sample(self._evaluator, sample, times(PROBE, variables))
        if probe is not None:
            there = steepest_term(probe.gradient, variables)
            objective = max(objective, abs(there - objective) / PROBE)
            nearby_terms = row_terms(probe.jacobian, variables)
        rows = self._given.rows
        if rows is None:
            rows = row_sizes(terms, nearby_terms, sample.constraints)
        objective = self._given.objective or objective or abs(sample.objective) or 1.0
        return Sizes(variables, rows, objective)

    def _variable_sizes(self, sample: Sample, known: Vector) -> Vector:
        limits = self._limits
        if self._given.variables is not None:
            return self._given.variables * limits.free
        widths = axpy(limits.upper, -1.0, limits.lower)
        violations = limits.violations(sample.constraints)
        return variable_sizes(
            known, widths, sample.objective, sample.gradient, sample.jacobian, violations
        )
