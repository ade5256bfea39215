"""Measure a function's noise from its values along a line (after Moré and Wild 2011)."""

from typing import NamedTuple

import numpy as np

from eqtr._derivatives.differences import Differences, Sampler
from eqtr._kernels.basics.vectors import all_finite
from eqtr._linalg.curvature import scattered
from eqtr._types import EPSILON, Mask, Vector

# Where the values are taken, in hundredths of the spacing. Equal gaps could fall in step with a
# function's rounding, or with its period.
PLACES = np.array([0, 89, 211, 293, 419, 487, 617, 700])
POINTS = PLACES.size - 1
# The part of the values that no polynomial of degree four explains.
_UNEXPLAINED = np.linalg.qr(np.vander(PLACES / 350 - 1, 5), "complete")[0][:, 5:].T
RUNG, RUNGS = 30.0, 8  # each spacing that is tried is this much shorter than the last
ROUNDING = 30 * EPSILON  # noise below this share of a value needs no second look


class Noise(NamedTuple):
    """Of each row of the function."""

    level: Vector  # the standard deviation
    span: Vector  # the change of the values over which it was seen


def measure_noise(
    differences: Differences,
    sample: Sampler,
    x: Vector,
    value: Vector,
    spacing: Vector,
    *,
    guessed: bool,
) -> Noise:
    """What a polynomial leaves of a smooth function shrinks with the spacing; noise does not.

    A `guessed` spacing may be far too long.
    """
    line = _Line(differences, sample, x, value, spacing)
    level, span, settled = np.zeros(value.size), np.zeros(value.size), np.zeros(value.size, bool)
    first = True
    for rung in range(RUNGS):
        table = line.table(RUNG**-rung)
        if table is None:
            continue
        new, flat = _level(table), _is_flat(table)
        if first and flat.any():  # too coarse to change at all over so short a line
            table = line.longer(table, flat, RUNG**-rung)
            new = _level(table)
        # A function that varies faster than the spacing looks like noise as large as its span.
        agrees = (level / 4 < new) & (new < 4 * level) & (level < 0.03 * span)
        confirmed = ~settled & (flat | agrees) & (not first)
        fresh = ~settled & ~confirmed
        level[fresh], span[fresh] = new[fresh], np.ptp(table, axis=0)[fresh]
        terms = abs(table).max(axis=0) + span * line.leverage * RUNG**rung
        rounding = level <= ROUNDING * terms
        settled |= confirmed | flat | (rounding & ~(guessed & _is_swollen(table)))
        first = False
        if settled.all():
            break
    return Noise(level, span)


def _level(table: Vector) -> Vector:
    return np.sqrt(np.mean((_UNEXPLAINED @ (table - table[0])) ** 2, axis=0))


def _is_flat(table: Vector) -> Mask:
    return (np.count_nonzero(np.diff(table, axis=0), axis=0) <= POINTS // 2) & ~_is_cliff(table)


def _is_cliff(table: Vector) -> Mask:
    """Whether all of the change comes in the first step, which was then too long."""
    return abs(table[1] - table[0]) > 1e3 * np.ptp(table[1:], axis=0)


def _is_swollen(table: Vector) -> Mask:
    """Whether curvature takes the values so far above the first that their rounding is not its."""
    bend = abs(table[-1] - table[POINTS // 2] - table[POINTS // 2 + 1] + table[0])
    return (table[0] != 0) & (bend > 10 * abs(table[0])) & (bend > 0.1 * np.ptp(table, axis=0))


class _Line:
    def __init__(
        self, differences: Differences, sample: Sampler, x: Vector, value: Vector, spacing: Vector
    ) -> None:
        self._differences, self._sample, self._x, self._value = differences, sample, x, value
        widths = differences.upper - differences.lower
        self._direction = scattered(x.size) * np.minimum(spacing, 1e-3 * widths)
        moving = self._direction != 0
        # Rounding x itself shows in the values as about this share of their span, over epsilon.
        self.leverage = np.max(abs(x[moving] / self._direction[moving]), initial=0.0) / POINTS

    def table(self, length: float) -> Vector | None:
        """The values at x and at the other places, or None where they are undefined."""
        x, lower, upper = self._x, self._differences.lower, self._differences.upper
        for sign in (1.0, -1.0):
            step = sign * length * self._direction
            ahead, behind = (np.where(step * s > 0, upper - x, x - lower) for s in (1, -1))
            step = np.where(ahead >= np.minimum(behind, POINTS * abs(step)), step, -step)
            step = np.clip(step, (lower - x) / (POINTS + 1), (upper - x) / (POINTS + 1))
            step = (x + step / 100) - x  # so that rounding x adds no noise of its own
            points = [np.clip(x + place * step, lower, upper) for place in PLACES[1:]]
            values = [np.broadcast_to(each, self._value.shape) for each in self._sample(points)]
            table = np.array([self._value, *values])
            if all_finite(table.ravel()):
                return table
        return None

    def longer(self, table: Vector, flat: Mask, length: float) -> Vector:
        """The table with its flat rows taken from longer lines, unless they are constant."""
        for factor in (10.0, 100.0):
            wider = self.table(factor * length) if flat.any() else None
            if wider is None:
                break
            table, flat = np.where(flat, wider, table), flat & _is_flat(wider)
        return table
