# Compiled: see docs/architecture.md.
"""Samples that no step leads to: the first, and those that probe around a point."""

import numpy as np

from eqtr._functions.evaluator import Evaluator
from eqtr._functions.limits import Limits
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.bounds import pushed_inside
from eqtr._kernels.check.around import point_nearby
from eqtr._types import Vector

PUSH = 1e-2
NUDGE = 1e-3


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


def nearby_sample(
    evaluator: Evaluator, sample: Sample, lengths: Vector, variant: int = 0
) -> Sample | None:
    return evaluator.whole_sample(_moved(evaluator.limits, sample.x, lengths, variant), aside=True)


def _moved(limits: Limits, x: Vector, lengths: Vector, variant: int = 0) -> Vector:
    return point_nearby(x, lengths, limits.lower, limits.upper, variant)
