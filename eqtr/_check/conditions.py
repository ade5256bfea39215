# Compiled: see docs/architecture.md.
"""The first-order check, which every success must pass."""

from typing import NamedTuple

from eqtr._check.survey import Survey, slope_noise
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.hessians import Hessians
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.bounds import held_by_limits
from eqtr._kernels.basics.vectors import at_least, times
from eqtr._kernels.check.optimality import Conditions, Errors
from eqtr._model.sizes import GivenSizes, Sizes
from eqtr._options import Options, default_acceptable_tol
from eqtr._types import Vector

COARSEST = 1e-4  # what differences must resolve for `optimal`; three times it for `acceptable`
NEAR = 1e2  # times `acceptable_tol`: a rough error below this is worth a look around
ROW_GROWTH = 10.0  # how far a row's size may grow beyond its first, or its first violation
NOISE_LOOKS = 2
FAST, STALLS = 0.1, 3  # of the least error so far; and near points that do not halve it
PROBES = 2  # one may happen to leave a slope as it was


class Reference(NamedTuple):
    """What errors are measured against, beside the point itself."""

    origin: Vector  # the problem's x0
    start: Sample
    sizes: Sizes  # the first estimate
    given: GivenSizes


class Check:
    tolerance: float
    acceptable_tolerance: float
    _first_objective: float

    def __init__(
        self, evaluator: Evaluator, hessians: Hessians, reference: Reference, options: Options
    ) -> None:
        self._evaluator, self._hessians = evaluator, hessians
        limits, (origin, start, sizes, given) = evaluator.limits, reference
        self._first_objective, self.first_sizes = start.objective, sizes
        self.tolerance = tol = options.tol
        self.acceptable_tolerance = max(tol, options.acceptable_tol or default_acceptable_tol(tol))
        # Variables that run far out do not excuse a violation.
        row_caps = given.rows
        if row_caps is None:
            violations = limits.violations(start.constraints)
            row_caps = times(ROW_GROWTH, at_least(sizes.rows, violations))
        self._conditions = Conditions(
            (limits.lower, limits.upper),
            (limits.constraint_lower, limits.constraint_upper),
            evaluator.sign,
            origin,
            (sizes.variables, sizes.rows, sizes.objective),
            (given.variables, row_caps, given.objective),
            tol,
        )
        self._noise: Vector | None = None  # of a Lagrangian's gradient that is given, but coarse
        self._noise_looks = self._stalls = 0
        self._least_rough = self._least_worst = 1.0  # of the near points that had no survey
        self._survey: Survey | None = None

    def measure(self, sample: Sample, multipliers: Vector, thorough: bool = False) -> Errors:
        """Near a solution this may take a sample or two around it. If `thorough`, it does."""
        survey = self._survey
        errors = self._measure(sample, multipliers)
        if survey is not None and not survey.covers(sample, errors.sizes):
            self._survey = survey = None
            errors = self._measure(sample, multipliers)
        if not (thorough or min(errors.rough, errors.worst) <= NEAR * self.acceptable_tolerance):
            return errors
        if survey is None and not thorough and self._needs_no_survey(sample, errors):
            return errors
        if sample.doubts is None:
            if not self._evaluator.refine(sample):
                return errors.unresolved()
            errors = self._measure(sample, multipliers)
        if survey is None:
            self._survey = survey = Survey(sample, multipliers, errors.sizes)
        # A further probe is for a point that fails on some variable's own terms alone.
        while survey.probes == 0 or (
            survey.probes < PROBES
            and not self.optimal(errors)
            and (thorough or errors.rough < 1e-2 * self.tolerance)
        ):
            survey.probe(self._evaluator)
            errors = self._measure(sample, multipliers)
        return errors

    def admissible(self, multipliers: Vector) -> Vector:
        """Where a row has no slope, no error shows that its multiplier has the wrong sign."""
        limits, sign = self._evaluator.limits, self._evaluator.sign
        return held_by_limits(multipliers, limits.constraint_lower, limits.constraint_upper, sign)

    @property
    def is_surveyed(self) -> bool:
        """Otherwise an error is only a bound on the true one."""
        return self._survey is not None

    def find_noise(self, sample: Sample, multipliers: Vector, sizes: Vector) -> bool:
        """Whether the given derivatives have lost digits. From then on, that is allowed for."""
        # Each look costs a dozen samples, and a model's noise does not come and go.
        if sample.doubts != [] or self._noise is not None or self._noise_looks == NOISE_LOOKS:
            return False
        self._noise_looks += 1
        self._noise = slope_noise(self._evaluator, sample, multipliers, sizes)
        return self._noise is not None

    def _needs_no_survey(self, sample: Sample, errors: Errors) -> bool:
        """The point passes whatever its surroundings, or the points are still getting better."""
        if sample.doubts != [] or self._noise is not None:
            return False
        if errors.worst <= self.tolerance:
            return True
        fast = errors.worst < FAST * self._least_worst
        self._stalls = 0 if errors.rough < 0.5 * self._least_rough else self._stalls + 1
        self._least_rough = min(self._least_rough, errors.rough)
        self._least_worst = min(self._least_worst, errors.worst)
        return fast or (errors.rough > self.tolerance and self._stalls < STALLS)

    def _measure(self, sample: Sample, multipliers: Vector) -> Errors:
        hessian, weight = self._hessians.latest()
        doubts, finest = sample.doubt(multipliers) if self._noise is None else (self._noise, None)
        return self._conditions.measure(
            sample.x,
            sample.objective - self._first_objective,
            sample.constraints,
            sample.gradient,
            sample.jacobian,
            multipliers,
            hessian,
            weight,
            None if self._survey is None else self._survey.surroundings,
            doubts,
            finest,
        )

    def optimal(self, errors: Errors) -> bool:
        return _passes(errors, self.tolerance, COARSEST)

    def acceptable(self, errors: Errors) -> bool:
        return _passes(errors, self.acceptable_tolerance, 3 * COARSEST)

    def feasible(self, errors: Errors) -> bool:
        return errors.relative_violation <= self.acceptable_tolerance


def _passes(errors: Errors, tolerance: float, coarsest: float) -> bool:
    return errors.worst <= tolerance and errors.resolution <= max(tolerance, coarsest)
