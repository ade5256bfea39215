"""The typical size of each variable and function, in whatever units the user wrote them."""

from typing import NamedTuple

import numpy as np

from eqtr._kernels.sizes import column_shares, row_terms, spread_sizes
from eqtr._kernels.vectors import max_norm
from eqtr._linalg.curvature import scattered
from eqtr._model.sample import Sample, Sampler
from eqtr._problem import Problem
from eqtr._types import EPSILON, Vector

PROBE = 1e-2  # of the sizes
VANISHED = 1e-8  # a magnitude this far below a variable's size is a zero
NEGLIGIBLE = 1e-5  # a term's share of its row
LOOSE_LIMIT = 1e8  # a cap beyond this was written for no limit
OVERSHOOT = 1e3  # a probe that multiplies the objective's slope by this has gone too far
SHRINKS = 5  # by PROBE each


class Sizes(NamedTuple):
    """A function's size is its largest change as one variable moves by its own."""

    variables: Vector  # zero for a fixed one
    rows: Vector
    objective: float

    def suit(self, problem: Problem) -> bool:
        """Whether sizes from an earlier solve can serve this one."""
        given = (problem.variable_sizes, problem.constraint_sizes, problem.objective_size)
        same_free = np.array_equal(self.variables > 0, problem.lower < problem.upper)
        return same_free and all(each is None for each in given)


def estimate_sizes(sampler: Sampler, sample: Sample) -> Sizes:
    """From the magnitudes of the start, unless its slopes show that it is a shifted origin."""
    magnitudes = abs(sample.x)
    magnitudes[magnitudes < EPSILON * max_norm(magnitudes)] = 0.0
    first = sizes = _with_functions(sampler, sample, magnitudes)
    slope = steepest_term(sample.gradient, first.variables)
    if sampler.problem.variable_sizes is not None or not slope > 0:
        return first
    violations = np.maximum(sampler.violations(sample), 0.0)
    for shrink in PROBE ** np.arange(1.0, SHRINKS + 2):
        overshot = PROBE * PROBE * sizes.objective > OVERSHOOT * slope * shrink
        if not overshot or (violations > PROBE * sizes.rows).any():
            return sizes
        sizes = _with_functions(sampler, sample, shrink * first.variables)
    return first  # that slope is the rounding of a zero


def revised_sizes(sampler: Sampler, sample: Sample, origin: Vector, first: Sizes) -> Sizes:
    """From a later point. A variable that has all but vanished there says little of its size."""
    come, magnitudes = abs(sample.x - origin), abs(sample.x)
    # Magnitudes far above every move are shifts of the origin.
    largest_move = min(1.0, max_norm(np.where(come > 0, come / magnitudes, 0.0))) or 1.0
    known = np.minimum(largest_move * magnitudes, 1e3 * come)
    known = np.where(magnitudes > VANISHED * come, known, come)
    earlier = np.minimum(first.variables, np.where(origin == 0, np.inf, largest_move * abs(origin)))
    return _with_functions(sampler, sample, np.where(known > VANISHED * earlier, known, earlier))


def steepest_term(gradient: Vector, variables: Vector) -> float:
    return max_norm(np.where(variables > 0, gradient, 0.0) * variables)


def nearby_sample(
    sampler: Sampler, sample: Sample, lengths: Vector, variant: int = 0
) -> Sample | None:
    """Each variable moves by about its length, away from a bound that is closer than that."""
    problem, x = sampler.problem, sample.x
    step = scattered(x.size, variant) * lengths
    room = np.where(step > 0, problem.upper - x, x - problem.lower)
    moved = x + np.where(room > 2 * lengths, step, -step)
    moved = np.minimum(np.maximum(moved, (x + problem.lower) / 2), (x + problem.upper) / 2)
    return sampler.take_whole(moved, aside=True)


def _with_functions(sampler: Sampler, sample: Sample, known: Vector) -> Sizes:
    """A function that is flat at the sample may be tiny, or just at its stationary point.

    A second sample close by tells which.
    """
    problem = sampler.problem
    variables = _variable_sizes(sampler, sample, known)
    objective = steepest_term(sample.gradient, variables)
    rows = row_terms(sample.jacobian, variables)
    probe = nearby_sample(sampler, sample, PROBE * variables)
    if probe is not None:
        there = steepest_term(probe.gradient, variables)
        objective = max(objective, abs(there - objective) / PROBE)
        rows = np.maximum(rows, abs(row_terms(probe.jacobian, variables) - rows) / PROBE)
    if problem.constraint_sizes is not None:
        rows = problem.constraint_sizes
    elif not rows.all():
        values = abs(sample.constraints)
        rows = np.where(rows > 0, rows, np.where(values > 0, values, 1.0))
    objective = problem.objective_size or objective or abs(sample.objective) or 1.0
    return Sizes(variables, rows, objective)


def _variable_sizes(sampler: Sampler, sample: Sample, known: Vector) -> Vector:
    """A zero in `known` gets its size from its rows, or else from its bounds and its cost."""
    problem = sampler.problem
    widths = problem.upper - problem.lower
    if problem.variable_sizes is not None:
        return problem.variable_sizes * (widths > 0)
    known, violations = np.minimum(known, widths), sampler.violations(sample)
    # A value too small to matter in any of its rows only stands for a zero.
    rows = np.maximum(row_terms(sample.jacobian, known), violations)
    shares = column_shares(sample.jacobian, rows) * known
    magnitudes, known = known, np.where((shares > 0) & (shares < NEGLIGIBLE), 0.0, known)
    if np.count_nonzero(known) == sampler.free_count:
        return known
    slopes = abs(np.where(widths > 0, sample.gradient, 0.0))
    stake = max(abs(sample.objective), max_norm(slopes * magnitudes))
    caps = np.maximum(np.fmin(widths, stake / slopes), magnitudes) if stake else widths
    sizes = spread_sizes(sample.jacobian, abs(violations), known, caps)
    return np.where(sizes > 0, sizes, np.where(caps < LOOSE_LIMIT, caps, 1.0))
