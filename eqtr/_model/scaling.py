"""Typical sizes of a problem's gradients, and the scales that follow from them."""

from typing import NamedTuple

import numpy as np

from eqtr._kernels.bounds import scale_into, scales_into
from eqtr._kernels.vectors import max_norm
from eqtr._linalg.curvature import scattered
from eqtr._model.sample import Sample, Sampler
from eqtr._types import Vector

STEEPEST = 100.0  # scaled gradients lie between these two
FLATTEST = 1e-2
PROBE = 1e-2


class Steepness(NamedTuple):
    """The largest entry of each function's gradient, over the free variables."""

    objective: float
    rows: Vector


class Scaling(NamedTuple):
    objective: float
    rows: Vector
    variables: Vector | None = None  # of the free variables: user's x = variables * scaled x


def measure_steepness(sampler: Sampler, sample: Sample, units: Vector | None = None) -> Steepness:
    """Steepness near the sample, for variables of the given sizes.

    A function that is flat there may be tiny, or just at its stationary point. A second sample
    close by tells which.
    """
    problem = sampler.problem
    weights = units
    if sampler.free is not None:
        weights = sampler.free * (1.0 if units is None else units)

    def steepness(at: Sample) -> Steepness:
        if weights is None:
            return Steepness(max_norm(at.gradient), at.jacobian.row_maxima())
        gradient = np.where(weights > 0, at.gradient, 0.0) * weights
        return Steepness(max_norm(gradient), at.jacobian.scaled(None, weights).row_maxima())

    here = steepness(sample)
    if 0 < here.objective < FLATTEST or here.rows.min(initial=1.0) < FLATTEST:
        reach = PROBE * np.maximum(1.0 if units is None else units, abs(sample.x))
        step = scattered(sample.x.size) * reach
        room = np.where(step > 0, problem.upper - sample.x, sample.x - problem.lower)
        x = sample.x + np.where(room > reach, step, -step)
        x = np.clip(x, (sample.x + problem.lower) / 2, (sample.x + problem.upper) / 2)
        probe = sampler.take_whole(x)
        if probe is not None:
            there = steepness(probe)
            here = Steepness(
                float(_typical(here.objective, there.objective)), _typical(here.rows, there.rows)
            )
        here.rows[here.rows == 0] = 1.0
    return Steepness(here.objective or 1.0, here.rows)


def _typical(here: Vector | float, there: Vector | float) -> Vector:
    return np.asarray(np.maximum(here, np.minimum(1.0, np.abs(there - here) / PROBE)))


def gradient_scaling(steepness: Steepness, steepest: float = STEEPEST) -> Scaling:
    return Scaling(
        scale_into(steepness.objective, FLATTEST, steepest),
        scales_into(steepness.rows, FLATTEST, steepest),
    )
