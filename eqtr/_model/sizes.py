"""The typical size of each variable and function, in whatever units the user wrote them."""

from typing import NamedTuple

import numpy as np

from eqtr._functions.evaluator import Evaluator
from eqtr._functions.probes import nearby_sample
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import max_norm
from eqtr._kernels.check.sizes import column_shares, row_terms, spread_sizes
from eqtr._types import Mask, Vector

PROBE = 1e-2  # of the sizes
ROUNDING = 1e-14  # of the largest size: a start below this stands for a zero
VANISHED = 1e-8  # a magnitude this far below a variable's size is a zero
NEGLIGIBLE = 1e-8  # a term's share of its row
RESIDUE = 1e-10  # of the largest such share in its column: the rounding of a zero entry
LOOSE_LIMIT = 1e8  # a cap beyond this was written for no limit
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


def steepest_term(gradient: Vector, variables: Vector) -> float:
    return max_norm(np.where(variables > 0, gradient, 0.0) * variables)


def _without_rounding(jacobian: SparseMatrix, rows: Vector, columns: Vector) -> SparseMatrix:
    """Derivatives from linear solves have 1e-16 for zero, which would suggest a huge variable."""
    least = RESIDUE * columns[jacobian.indices] * rows[jacobian.row_indices()]
    return jacobian.with_values(np.where(abs(jacobian.values) < least, 0.0, jacobian.values))


class SizeFinder:
    """Estimates the sizes that the user has not given."""

    def __init__(self, evaluator: Evaluator, given: GivenSizes) -> None:
        self._evaluator, self._limits, self._given = evaluator, evaluator.limits, given

    def can_reuse(self, sizes: Sizes) -> bool:
        """Whether sizes from an earlier solve serve this one."""
        same_free = np.array_equal(sizes.variables > 0, self._limits.free)
        same_rows = sizes.rows.size == self._evaluator.m
        return same_free and same_rows and all(each is None for each in self._given)

    def at_start(self, sample: Sample) -> Sizes:
        """From the magnitudes of the start, unless its slopes show them to be shifts."""
        magnitudes = abs(sample.x)
        zeros = magnitudes < ROUNDING * max_norm(self._variable_sizes(sample, magnitudes))
        first = sizes = self._with_functions(sample, np.where(zeros, 0.0, magnitudes))
        slope = steepest_term(sample.gradient, first.variables)
        if self._given.variables is not None or not slope > 0:
            return first
        violations = np.maximum(self._limits.violations(sample.constraints), 0.0)
        for shrink in PROBE ** np.arange(1.0, SHRINKS + 2):
            overshot = PROBE * PROBE * sizes.objective > OVERSHOOT * slope * shrink
            if not overshot or (violations > PROBE * sizes.rows).any():
                return sizes
            sizes = self._with_functions(sample, shrink * first.variables)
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
        return self._with_functions(sample, np.where(known > VANISHED * earlier, known, earlier))

    def _with_functions(self, sample: Sample, known: Vector) -> Sizes:
        """A function that is flat at the sample may be tiny, or just at its stationary point.

        A second sample close by tells which.
        """
        variables = self._variable_sizes(sample, known)
        objective = steepest_term(sample.gradient, variables)
        rows = row_terms(sample.jacobian, variables)
        probe = nearby_sample(self._evaluator, sample, PROBE * variables)
        if probe is not None:
            there = steepest_term(probe.gradient, variables)
            objective = max(objective, abs(there - objective) / PROBE)
            rows = np.maximum(rows, abs(row_terms(probe.jacobian, variables) - rows) / PROBE)
        if self._given.rows is not None:
            rows = self._given.rows
        elif not rows.all():
            values = abs(sample.constraints)
            rows = np.where(rows > 0, rows, np.where(values > 0, values, 1.0))
        objective = self._given.objective or objective or abs(sample.objective) or 1.0
        return Sizes(variables, rows, objective)

    def _variable_sizes(self, sample: Sample, known: Vector) -> Vector:
        """A zero in `known` gets its size from its rows, or else from its bounds and its cost."""
        widths = self._limits.upper - self._limits.lower
        if self._given.variables is not None:
            return self._given.variables * (widths > 0)
        known, violations = np.minimum(known, widths), self._limits.violations(sample.constraints)
        rows = np.maximum(row_terms(sample.jacobian, known), violations)
        columns = column_shares(sample.jacobian, rows)
        shares = columns * known
        slopes = abs(np.where(widths > 0, sample.gradient, 0.0))
        if largest := max_norm(slopes * known):
            shares = np.where(shares > 0, np.maximum(shares, slopes * known / largest), 0.0)
        # A value that matters little anywhere may be small by chance, and one that does not
        # matter at all only stands for a zero. The root is right for a term like its square.
        magnitudes, lifted = known, np.minimum(known / np.sqrt(shares), widths)
        stand_in = (shares < NEGLIGIBLE) | (shares < PROBE**2) & self._is_dwarfed(
            sample, known, violations
        )
        known = np.where(stand_in, known * (shares == 0), lifted)
        if np.count_nonzero(known) == self._limits.free_count:
            return known
        stake = max(abs(sample.objective), largest)
        caps = np.maximum(np.fmin(widths, stake / slopes), magnitudes) if stake else widths
        jacobian = _without_rounding(sample.jacobian, rows, columns)
        sizes = spread_sizes(jacobian, abs(violations), known, caps)
        sizes = np.where(sizes > 0, sizes, np.where(caps < LOOSE_LIMIT, caps, 1.0))
        # Rows of stand-ins for zero pass on nothing but their own smallness.
        unfounded = (known == 0) & (sizes < ROUNDING * max_norm(sizes))
        return np.where(unfounded, np.minimum(widths, 1.0), sizes)

    @staticmethod
    def _is_dwarfed(sample: Sample, known: Vector, violations: Vector) -> Mask:
        """The variables of rows whose violation is far above all their terms."""
        far = violations * PROBE**2 > row_terms(sample.jacobian, known)
        return column_shares(sample.jacobian, 1.0 * far) > 0
