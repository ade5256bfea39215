"""The steps of a function's differences: long enough for its noise, short enough for its bends.

Both are measured, so the steps suit a variable of any size and origin (Gill, Murray, Saunders and
Wright 1983).
"""

from collections.abc import Callable

import numpy as np

from eqtr._derivatives.differences import Slopes, relative_step
from eqtr._derivatives.noise import Noise
from eqtr._types import EPSILON, Mask, Vector

FINEST, COARSEST = 1e5, 1e2  # the second difference that a step aims at, over the noise
ROUNDS = 6
LEEWAY = 4.0  # a step within this factor of the best is kept
LONGEST = 0.02  # of max(1, |x|): the step of a variable that shows no effect
DRIFT = 1e5  # a change of the noise that calls for new steps


class StepLengths:
    """`central` are the steps of a central difference."""

    def __init__(self, x: Vector) -> None:
        self.central = relative_step("central") * np.where(x == 0, 1.0, abs(x))
        self._fitted_at: Vector | None = None

    def spacing(self, x: Vector) -> Vector:
        """For a measurement of the noise: about a thousandth of each variable's size."""
        return np.minimum(170 * self.central, 1e-3 * np.maximum(abs(x), 1.0))

    def forward(self) -> Vector:
        return self.central * 2 / self.typical_aim**0.5

    def note_noise(self, noise: Noise, rounding: Vector) -> None:
        """`rounding` is what the sizes of the function's terms explain."""
        self._excess = np.where(noise.level > 10 * rounding, noise.level, 0.0)
        self._level = np.maximum(noise.level, rounding)
        # The best second difference is the cube root of the ratio of signal to noise.
        ratio = 300 * noise.span / np.maximum(self._level, 1e-300)
        self.aim = np.where(ratio > 0, np.clip(np.cbrt(ratio), COARSEST, FINEST), FINEST)
        self.typical_aim = float(np.median(self.aim))
        self.aim[self._excess == 0] = np.maximum(self.aim, self.typical_aim)[self._excess == 0]
        self._constant = noise.span == 0

    def noise(self, rounding: Vector) -> Vector:
        return np.where(self._constant, 0.0, self._excess + rounding)

    def is_stale(self, rounding: Vector) -> bool:
        now, then = self._excess + rounding, self._level
        return bool(((now > DRIFT * then) | (DRIFT * now < then))[then > 0].any())

    def is_far(self, x: Vector) -> bool:
        """Whether x is so far from where the steps were fitted that they may not suit it."""
        return self._fitted_at is None or bool(
            (abs(x - self._fitted_at) > 300 * self.spacing(x)).any()
        )

    def fit(
        self,
        x: Vector,
        value: Vector,
        noise: Noise,
        free: Mask,
        sweep: Callable[[Vector, Mask], Slopes],
    ) -> Slopes:
        """Find the steps by trial, and return the central differences that they give."""
        shortest, longest = 100 * EPSILON * abs(x), LONGEST * np.maximum(abs(x), 1.0)
        if (
            self._fitted_at is not None
        ):  # at a kink the second difference would drive the step to nothing
            shortest = np.maximum(shortest, 1e-3 * np.minimum(self.central, longest))
        self.central, self._fitted_at = np.clip(self.central, shortest, longest), x
        slopes = sweep(self.central, free)
        self.note_noise(noise, rounding_of(x, value, slopes))
        for _ in range(ROUNDS):
            wanted = np.minimum(self.central * self._factors(slopes, x.size), longest)
            wanted = np.maximum(wanted, shortest)
            poor = free & ((wanted > LEEWAY * self.central) | (LEEWAY * wanted < self.central))
            if not poor.any():
                break
            # A step that was too long is not tried again.
            longest = np.where(poor & (wanted < self.central), self.central / LEEWAY, longest)
            self.central = np.where(poor, wanted, self.central)
            slopes = slopes.updated(poor, sweep(self.central, poor))
            self.note_noise(noise, rounding_of(x, value, slopes))
        return slopes

    def _factors(self, slopes: Slopes, size: int) -> Vector:
        """By how much each step should grow: the least that any row of its column asks for."""
        rows, columns = slopes.rows, slopes.columns
        steps, level, aim = self.central[columns], self._level[rows], self.aim[rows]
        steepest, factors = np.zeros(self._level.size), np.full(size, 1e4)
        np.fmax.at(steepest, rows, abs(slopes.values))
        with np.errstate(all="ignore"):
            rounding = level + EPSILON * abs(slopes.values) * steps  # at the steps' ends
            second = np.maximum(abs(slopes.curvatures) * steps**2 - 8 * rounding, 0.0)
            bent = np.sqrt(aim * level / second)
            resolved = 4 * aim**2 * level / steps  # the slope that this step finds well enough
            # A row of tiny terms must not ask for a step that is lost in another's rounding.
            # An entry that is lost is not listed, so every row must be able to show one.
            visible = (self.aim * self._level / steepest).max(initial=0.0, where=steepest > 0)
            needed = LEEWAY * visible / self.central
            np.fmax.at(needed, columns, np.where(steepest[rows] > 0, resolved / steepest[rows], 0))
            straight = np.maximum(resolved / abs(slopes.values), needed[columns])
        np.fmin.at(factors, columns, np.where(level > 0, np.fmin(bent, straight), 1.0))
        return np.maximum(factors, 1e-4)


def rounding_of(x: Vector, value: Vector, slopes: Slopes) -> Vector:
    """The noise that double precision alone causes in each row."""
    terms = np.nan_to_num(abs(slopes.values * x[slopes.columns]), posinf=0.0)
    return 0.5 * EPSILON * (abs(value) + np.bincount(slopes.rows, terms, value.size))
