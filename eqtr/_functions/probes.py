"""Samples that no step leads to: the first, and those that probe around a point."""

import numpy as np

from eqtr._functions.evaluator import Evaluator
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.bounds import pushed_inside
from eqtr._linalg.curvature import scattered
from eqtr._types import Vector

PUSH = 1e-2


def within_bounds(x: Vector, lower: Vector, upper: Vector) -> Vector:
    """An entry outside a bound comes in by as much, up to `PUSH`: on it, f may be singular."""
    return pushed_inside(x, lower, upper, PUSH, mirror=True)


def first_sample(evaluator: Evaluator, x: Vector) -> Sample | None:
    """The functions and derivatives at x or, if it is on a bound and they fail, just inside."""
    sample = evaluator.whole_sample(x)
    if sample is None:
        inside = pushed_inside(x, evaluator.limits.lower, evaluator.limits.upper, PUSH)
        if inside is not x:
            return evaluator.whole_sample(inside)
    return sample


def nearby_sample(
    evaluator: Evaluator, sample: Sample, lengths: Vector, variant: int = 0
) -> Sample | None:
    """Each variable moves by about its length, away from a bound that is closer than that."""
    limits, x = evaluator.limits, sample.x
    step = scattered(x.size, variant) * lengths
    room = np.where(step > 0, limits.upper - x, x - limits.lower)
    moved = x + np.where(room > 2 * lengths, step, -step)
    moved = np.minimum(np.maximum(moved, (x + limits.lower) / 2), (x + limits.upper) / 2)
    return evaluator.whole_sample(moved, aside=True)
