"""A function's first derivative by differences, with a bound on its error."""

from functools import partial
from typing import NamedTuple

import numpy as np

from eqtr._derivatives.differences import Differences, Sampler, Slopes, relative_step
from eqtr._derivatives.groups import Groups
from eqtr._derivatives.noise import measure_noise
from eqtr._derivatives.scheme import Scheme
from eqtr._derivatives.step_lengths import StepLengths, rounding_of
from eqtr._kernels.basics.vectors import all_finite
from eqtr._types import EPSILON, Mask, Vector

REFITS = 2
MARGIN = 6  # standard deviations of the noise, which also cover the truncation that balances it


class ErrorBound(NamedTuple):
    """What may be wrong with a differenced derivative."""

    noise: Vector  # of each row
    gains: Vector  # of each variable
    groups: Groups | None

    def weighted(self, factors: Vector) -> Vector:
        """A bound on the error of each entry of J'factors."""
        squares = (factors * self.noise) ** 2
        if self.groups is None:
            return MARGIN * self.gains * squares.sum() ** 0.5
        rows, columns, _ = self.groups
        return MARGIN * self.gains * np.bincount(columns, squares[rows], self.gains.size) ** 0.5


class FirstDifferences:
    """Forward while that is good enough, and central from then on."""

    def __init__(
        self,
        differences: Differences,
        scheme: Scheme,
        groups: Groups | None,
        sample: Sampler,
        guarded: Sampler | None,
    ) -> None:
        """`guarded` gives NaN where the function should not be called, and is tried first."""
        self._differences, self.scheme, self._groups = differences, scheme, groups
        self._sample, self._guarded = sample, guarded
        self._steps: StepLengths | None = None
        self._stale = True
        self._last: Vector | None = None
        self.error_bound: ErrorBound | None = (
            None  # of the latest `at_iterate`; None if it is not known
        )

    @property
    def error(self) -> float:
        """About the relative error of a slope."""
        if self.scheme.name == "complex":
            return 0.0
        forward, steps = self.scheme.name == "forward", self._steps
        coarse = 2 / steps.typical_aim**2 if steps and self._last is not None else 0.0
        return max(3e-8 if forward else 1e-9, coarse)

    def sharpen(self) -> bool:
        """Change forward differences to central ones. False if they are not forward."""
        if self.scheme.name != "forward":
            return False
        step = self.scheme.step
        # A long step was chosen for a noisy function, and stays. A short one would add rounding.
        noisy = step is not None and np.max(step) > relative_step("central")
        self.scheme = self.scheme._replace(name="central") if noisy else Scheme("central")
        self._stale = True
        return True

    def forget_steps(self) -> None:
        """The next `at_iterate` fits central differences from scratch."""
        self.sharpen()
        self._steps, self._last, self._stale = None, None, True

    def at_iterate(self, x: Vector, value: Vector) -> Slopes:
        """Difference by the cheapest formula that is good enough there."""
        if self.scheme.name == "complex" or not all_finite(value):
            return self.at(x, value)
        steps = self._steps = self._steps or StepLengths(x)
        if self._last is not None and (abs(x - self._last) <= steps.spacing(x)).all():
            self.sharpen()  # after so short a move the end is near
            self._stale |= self.scheme.step is None and steps.is_far(x)
        slopes = None if self._stale else self.at(x, value)
        if slopes is None or steps.is_stale(rounding_of(x, value, slopes)):
            slopes = self._calibrate(x, value, steps)
        self._last, self.error_bound = x, None
        if self.scheme.name == "central":
            noise = steps.noise(rounding_of(x, value, slopes))
            if self.scheme.step is not None:  # a given step may be long, and truncate more
                lengths = self._lengths(x)[slopes.columns]
                bends = (
                    abs(slopes.curvatures) * lengths**3 / self._differences.sizes(x)[slopes.columns]
                )
                np.fmax.at(noise, slopes.rows, bends / MARGIN)
            self.error_bound = ErrorBound(noise, slopes.gains, self._groups)
        return slopes

    def at(self, x: Vector, value: Vector) -> Slopes:
        """With the steps as they are."""
        return self._sweep(x, value, self.scheme.name, self._lengths(x))

    def _calibrate(self, x: Vector, value: Vector, steps: StepLengths) -> Slopes:
        differences, self._stale = self._differences, False
        sample, spacing = self._guarded or self._sample, steps.spacing(x)
        measure = partial(measure_noise, differences, sample, x, value, guessed=self._last is None)
        noise = measure(spacing)
        if self.scheme.step is not None:
            slopes = self.at(x, value)
            steps.note_noise(noise, rounding_of(x, value, slopes))
            return slopes
        sweep = partial(self._sweep, x, value, "central")
        slopes = steps.fit(x, value, noise, differences.free, sweep)
        for _ in range(REFITS):
            # Over too long a line, the function's own growth passed for noise.
            if (spacing <= 100 * steps.spacing(x)).all():
                break
            spacing = steps.spacing(x)
            slopes = steps.fit(x, value, measure(spacing), differences.free, sweep)
        if steps.typical_aim < 3e3:  # forward differences would have three digits at most
            self.scheme = Scheme("central")
        return slopes

    def _lengths(self, x: Vector) -> Vector:
        name, step, absolute = self.scheme
        if step is not None:
            lengths = step if absolute else step * np.maximum(abs(x), 1.0)
        elif self._steps is None or self._last is None:
            lengths = relative_step(name) * self._differences.sizes(x)
        else:
            lengths = self._steps.central if name == "central" else self._steps.forward()
        # A step below the spacing of floating-point numbers would not move x.
        return np.maximum(lengths, 0.0 * x if name == "complex" else 4 * EPSILON * abs(x))

    def _sweep(
        self, x: Vector, value: Vector, name: str, lengths: Vector, wanted: Mask | None = None
    ) -> Slopes:
        matrix = self._differences.matrix
        if self._guarded is not None and name != "complex":
            slopes = matrix(self._guarded, x, value, name, lengths, None, wanted)
            if all_finite(slopes.values):
                return slopes
        return matrix(self._sample, x, value, name, lengths, self._groups, wanted)
