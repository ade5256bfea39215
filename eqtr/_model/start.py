"""The first point at which the user's functions are called."""

import numpy as np

from eqtr._model.sample import Sample, Sampler
from eqtr._types import Vector

PUSH = 1e-2


def pushed_inside(x: Vector, lower: Vector, upper: Vector, push: Vector | float) -> Vector:
    """The nearest point that keeps a relative distance `push` from each bound."""
    width = upper - lower

    def margin(bound: Vector) -> Vector:
        size = np.where(np.isfinite(bound), np.maximum(1.0, abs(bound)), 0.0)
        return np.asarray(np.minimum(push * size, np.minimum(push, 0.4) * np.minimum(width, 1e300)))

    return np.minimum(np.maximum(x, lower + margin(lower)), upper - margin(upper))


def within_bounds(x: Vector, lower: Vector, upper: Vector) -> Vector:
    """An entry outside a bound comes in by as much, up to `PUSH`: on it, f may be singular."""
    excess = np.maximum(lower - x, x - upper)
    if excess.max() <= 0:
        return x
    return pushed_inside(x, lower, upper, np.clip(excess, 0.0, PUSH))


def first_sample(sampler: Sampler, x: Vector) -> Sample | None:
    """The functions and derivatives at x or, if it is on a bound and they fail, just inside."""
    sample = sampler.take_whole(x)
    if sample is None:
        inside = pushed_inside(x, sampler.problem.lower, sampler.problem.upper, PUSH)
        if not np.array_equal(inside, x):
            return sampler.take_whole(inside)
    return sample
