"""The rules that read the start and the history. They ask for more steps, or end a run that has
gone astray; only the verdict lets a point pass."""

import numpy as np

from eqtr._check.failures import HUGE, is_unbounded
from eqtr._check.verdict import ProblemData
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.hessians import Hessians
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.bounds import violations
from eqtr._kernels.basics.vectors import max_norm, maximum
from eqtr._kernels.check.progress import scaled_errors
from eqtr._kernels.check.sizes import largest_move, row_terms, steepest_term
from eqtr._methods.measure import Errors
from eqtr._model.model import Model, Point
from eqtr._model.sizes import Sizes
from eqtr._result import Status
from eqtr._types import EPSILON, Vector

NEARBY, LOST = 1e7, 1e15  # times a variable's first size
UNRESOLVED = 1e-3  # of a variable's distance from its bound
VANISHING = 0.1  # a violation that is more of its own terms vanishes with them, as in x * y = 0
FLAT = 1e-6  # of a row's violation: its change over the variables' lengths, on a plateau


def hidden_error(
    sample: Sample, multipliers: Vector, errors: Errors, hessians: Hessians, data: ProblemData
) -> float:
    """What neither the user's sizes nor the start's show, at a point that passes in both.

    The whole answer may be far smaller than its start. A row may join traces, as an ion product
    does. Or a variable near its bound may be a trace, whose curvature is like its slope over
    its gap, as that of x log x is.
    """
    slopes, x, value = abs(errors.residuals.slopes), sample.x, abs(sample.objective)
    if EPSILON**2 < value / errors.objective_scale < UNRESOLVED**2 and (
        largest_move(x, None, errors.lengths) < UNRESOLVED
    ):
        values = sample.gradient, sample.constraints, sample.jacobian, multipliers
        scaled = scaled_errors(data, x, abs(x), value, x, *values, errors.residuals, None)
        error = max(scaled[:2])
        return error if error > UNRESOLVED**2 else 0.0
    if errors.residuals.violation > 0:
        jacobian = sample.jacobian.magnitudes()
        excess = violations(sample.constraints, *data[2:4])
        shares = excess / jacobian.dot(abs(x))
        seen = (excess > EPSILON * jacobian.dot(errors.lengths)) & (shares < VANISHING)
        if (error := shares.max(initial=0.0, where=seen)) > UNRESOLVED**2:
            return float(error)
    lower, weight = hessians.latest()
    if lower is None:
        return 0.0
    gaps = np.minimum(x - data.lower, data.upper - x)
    change = gaps * lower.diagonal() / weight
    curved = (change > UNRESOLVED * errors.residuals.terms) & (slopes > UNRESOLVED * change)
    error = max_norm((slopes * gaps)[curved]) / errors.objective_scale
    return error if error > EPSILON else 0.0


def is_on_plateau(model: Model, point: Point, errors: Errors, earlier: Point) -> bool:
    """Whether the violation is merely flat here, above what it was at an earlier point."""
    excess = model.violation(point)
    flat = row_terms(point.jacobian, model.from_user(errors.lengths)) < FLAT * abs(excess)
    return bool(
        (flat & (abs(model.violation(earlier)) < abs(excess))).any() and flat[excess != 0].all()
    )


class Divergence:
    """Watches the iterates of a solve for variables, or an objective, that run out."""

    def __init__(
        self, evaluator: Evaluator, data: ProblemData, start: Sample, first: Sizes
    ) -> None:
        self._evaluator, self._data, self._start = evaluator, data, start
        self._sizes = maximum(first.variables, data.sizes)
        self._feasible_nearby = False  # far out, rounding hides any violation
        self._lowest: Sample | None = None  # of the feasible iterates, without its derivatives

    def hides_violation(self, sample: Sample) -> bool:
        """Whether the sample is so far out that it may only seem feasible."""
        return not self._feasible_nearby and self._growth(sample) >= NEARBY

    def left_behind(self, sample: Sample, errors: Errors, feasible: bool) -> Sample | None:
        """An earlier feasible point that is better, if the objective has since gone flat."""
        sign, lowest = self._data.sign, self._lowest
        rise = np.inf if lowest is None else sign * (sample.objective - lowest.objective)
        if feasible and (lowest is None or rise < 0):
            self._lowest = Sample(sample.x, sample.objective, sample.constraints)
        if lowest is None or rise <= UNRESOLVED * abs(sample.objective):
            return None
        flat = feasible and steepest_term(sample.gradient, errors.lengths) < EPSILON * rise
        return self._evaluator.whole_sample(lowest.x) if flat else None

    def _growth(self, sample: Sample) -> float:
        return largest_move(sample.x, self._start.x, self._sizes)

    def status(self, sample: Sample, feasible: bool) -> Status | None:
        """`unbounded`, or `stalled` if the variables have run out for no such reason."""
        growth = self._growth(sample)
        self._feasible_nearby |= feasible and growth < NEARBY
        if not self._feasible_nearby:
            return Status.STALLED if growth > LOST else None
        far = growth > NEARBY or abs(sample.objective) > HUGE * self._data.objective_size
        if far and feasible and is_unbounded(self._evaluator, self._data, self._start, sample):
            return Status.UNBOUNDED
        return Status.STALLED if growth > (HUGE**2 if feasible else HUGE) else None
