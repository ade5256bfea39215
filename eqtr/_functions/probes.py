"""Samples that no step leads to: the first, and those that probe around a point."""

import numpy as np

from eqtr._functions.evaluator import Evaluator
from eqtr._functions.limits import Limits
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.bounds import pushed_inside
from eqtr._kernels.check.sizes import point_nearby
from eqtr._types import Vector

PUSH = 1e-2
NUDGE = 1e-3
LOST_DIGITS = 1e-11  # noise, over the terms that it is in


def within_bounds(x: Vector, lower: Vector, upper: Vector) -> Vector:
    """An entry outside a bound comes in by as much, up to `PUSH`: on it, f may be singular."""
    return pushed_inside(x, lower, upper, PUSH, True)


def first_sample(evaluator: Evaluator, x: Vector) -> Sample | None:
    """The functions and derivatives at x, or as close to it as they are defined.

    That may be just inside a bound, or just off a point where only a slope is undefined, such as
    the tip of a cone.
    """
    sample = evaluator.whole_sample(x)
    if sample is None:
        inside = pushed_inside(x, evaluator.limits.lower, evaluator.limits.upper, PUSH)
        sample, x = None if inside is x else evaluator.whole_sample(inside), inside
    fault = evaluator.fault
    if sample is None and fault.function in ("gradient", "jacobian"):
        lengths = NUDGE * np.where(x == 0, 1.0, abs(x))
        sample = evaluator.whole_sample(_moved(evaluator.limits, x, lengths))
        evaluator.fault = fault
    return sample


def nearby_sample(evaluator: Evaluator, sample: Sample, lengths: Vector) -> Sample | None:
    return evaluator.whole_sample(_moved(evaluator.limits, sample.x, lengths), aside=True)


def _moved(limits: Limits, x: Vector, lengths: Vector) -> Vector:
    return point_nearby(x, lengths, limits.lower, limits.upper)


def slope_noise(
    evaluator: Evaluator, centre: Sample, multipliers: Vector, sizes: Vector
) -> Vector | None:
    """A bound on the noise in the Lagrangian's gradient, if it is far above double precision's."""
    from eqtr._derivatives.differences import Differences
    from eqtr._derivatives.first_differences import MARGIN
    from eqtr._derivatives.noise import measure_noise

    def slopes(sample: Sample | None) -> Vector:
        if sample is None:
            return np.full(sizes.size, np.nan)
        return np.where(sizes > 0, sample.gradient + sample.jacobian.transpose_dot(multipliers), 0)

    level, span = measure_noise(
        Differences(evaluator.limits.lower, evaluator.limits.upper),
        lambda points: [slopes(evaluator.whole_sample(x, aside=True)) for x in points],
        centre.x,
        slopes(centre),
        1e-3 * sizes,
        guessed=False,
    )
    jacobian = centre.jacobian.magnitudes()
    terms = abs(centre.gradient) + jacobian.transpose_dot(abs(multipliers)) + 100 * span
    shares = (level / terms)[terms > 0]
    return MARGIN * level if shares.size and np.median(shares) > LOST_DIGITS else None
