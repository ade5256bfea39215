"""How far an iterate is from a solution: by the check's first-order test, and in estimated sizes.

The second reads the start, so it may only guide a method and ask for more steps.
"""

from eqtr._check.verdict import Check
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.hessians import Hessians
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import minimum, product, times
from eqtr._kernels.check.first_order import ROUNDING, Residuals
from eqtr._kernels.check.progress import scaled_errors
from eqtr._model.model import Model, Point
from eqtr._model.sizes import Sizes
from eqtr._options import Tolerance
from eqtr._types import Vector

NEAR = 1e-4  # an error below which the slopes' own errors may matter


class Errors:
    """The vectors are in the user's units and order."""

    def __init__(
        self, residuals: Residuals, scaled: tuple[float, float, float, Vector, Vector], unit: float
    ) -> None:
        """`unit` is the violation that `constraint_tol` counts as a relative one of one."""
        self.residuals = residuals
        self.scaled_violation, self.scaled_optimality, self.objective_scale = scaled[:3]
        self.displacements, self.lengths = scaled[3:]
        self.scaled = max(self.scaled_violation, self.scaled_optimality)
        unscaled = max(residuals.relative_violation, residuals.violation / unit)
        self.violation = max(unscaled, self.scaled_violation)
        self.optimality = max(residuals.optimality, self.scaled_optimality)
        self.worst = max(self.violation, self.optimality)


class SampleMeasure:
    """Measures the samples of one solve."""

    def __init__(
        self,
        evaluator: Evaluator,
        hessians: Hessians,
        check: Check,
        origin: Vector,
        sizes: Sizes,
        tolerances: tuple[Tolerance, Tolerance],
    ) -> None:
        self._evaluator, self._hessians, self.check = evaluator, hessians, check
        self._origin, self.sizes = origin, sizes
        self.optimal, self.acceptable = tolerances
        self.row_unit = self.optimal.absolute / self.optimal.relative
        self.noise: Vector | None = None  # that a verdict has found in the user's slopes

    def measure(self, sample: Sample, multipliers: Vector) -> Errors:
        """Near a solution, this turns the sample's forward differences into central ones."""
        errors = self._measure(sample, multipliers, self.noise)
        if not self.optimal.relative < errors.optimality or errors.scaled > NEAR:
            return errors
        if sample.error_bounds is None:
            self._evaluator.refine(sample)
        allowance = self._allowance(sample, multipliers)
        return errors if allowance is None else self._measure(sample, multipliers, allowance)

    def _allowance(self, sample: Sample, multipliers: Vector) -> Vector | None:
        """A guess at what the verdict will allow, which takes a Hessian of its own."""
        allowance = sample.error_bound(multipliers)[0] if self.noise is None else self.noise
        lower, weight = self._hessians.latest()
        if lower is None:
            return allowance
        x = product(abs(sample.x), 1.0 * self._evaluator.limits.free)
        rounding = times(ROUNDING / weight, Hessian(x.size, lower.magnitudes()).dot(x))
        rounding[~(rounding < float("inf"))] = 0.0
        return rounding if allowance is None else rounding + allowance

    def _measure(self, sample: Sample, multipliers: Vector, allowance: Vector | None) -> Errors:
        residuals = self.check.residuals(sample, multipliers, allowance)
        scaled = scaled_errors(
            self.check.data,
            self._origin,
            self.sizes.variables,
            self.sizes.objective,
            sample.x,
            sample.gradient,
            sample.constraints,
            sample.jacobian,
            multipliers,
            residuals,
            allowance,
        )
        return Errors(residuals, scaled, self.row_unit)


class ErrorMeasure:
    """Measures a model's points. Passing is no verdict: that is the driver's to give."""

    def __init__(self, model: Model, sample_measure: SampleMeasure) -> None:
        self._model, self._sample_measure, self.tolerance = (
            model,
            sample_measure,
            sample_measure.optimal.relative,
        )
        self.row_sizes = product(sample_measure.sizes.rows, model.row_scale)  # in the model's units

    def errors(self, point: Point, multipliers: Vector) -> Errors:
        return self._sample_measure.measure(point.sample, self._model.user_multipliers(multipliers))

    def row_scales(self, errors: Errors) -> Vector:
        """Those that the check measures violations against, in the model's units."""
        scales = minimum(errors.residuals.row_scales, self._sample_measure.row_unit)
        return product(scales, self._model.row_scale)

    def optimal(self, errors: Errors) -> bool:
        return errors.worst <= self.tolerance

    def acceptable(self, errors: Errors) -> bool:
        return errors.worst <= self._sample_measure.acceptable.relative

    def feasible(self, errors: Errors) -> bool:
        return errors.violation <= self._sample_measure.acceptable.relative
