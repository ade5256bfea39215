"""The first point at which the user's functions are called."""

from eqtr._kernels.bounds import pushed_inside
from eqtr._model.sample import Sample, Sampler
from eqtr._types import Vector

PUSH = 1e-2


def within_bounds(x: Vector, lower: Vector, upper: Vector) -> Vector:
    """An entry outside a bound comes in by as much, up to `PUSH`: on it, f may be singular."""
    return pushed_inside(x, lower, upper, PUSH, mirror=True)


def first_sample(sampler: Sampler, x: Vector) -> Sample | None:
    """The functions and derivatives at x or, if it is on a bound and they fail, just inside."""
    sample = sampler.take_whole(x)
    if sample is None:
        inside = pushed_inside(x, sampler.problem.lower, sampler.problem.upper, PUSH)
        if inside is not x:
            return sampler.take_whole(inside)
    return sample
