"""How far along a direction the active set holds, to first order."""

import numpy as np

from eqtr._sensitivity.derivative import Derivative
from eqtr._sensitivity.system import Step
from eqtr._types import Indices, Vector


class RatioTest:
    """A ratio test on the gaps that are open and on the multipliers that must keep their sign."""

    def __init__(self, derivative: Derivative) -> None:
        lower, upper = derivative.limits
        system, values, multipliers, at_upper, weak, *_ = derivative.settled
        self._system, self._equality = system, lower == upper
        # A weak limit that the direction stirs has ended it already.
        at_limit = system.active | weak
        values = np.where(at_limit, np.where(at_upper, upper, lower), values)
        self._above = (np.isfinite(lower) & (lower < upper) & ~(at_limit & ~at_upper)).nonzero()[0]
        self._below = (np.isfinite(upper) & (lower < upper) & ~(at_limit & at_upper)).nonzero()[0]
        self._gaps = (values - lower)[self._above], (upper - values)[self._below]
        self._pressed = (system.active & ~weak & ~self._equality).nonzero()[0]
        self._signs, self._forces = np.where(at_upper, 1.0, -1.0), abs(multipliers)
        self._suspects = (weak | derivative.dependent | derivative.undefined).nonzero()[0]

    def along(self, step: Step | None, lowers: Vector, uppers: Vector) -> tuple[float, int | None]:
        """The multiple of the changes, and the limit that ends it."""
        if step is None:
            return 0.0, int(self._suspects[0]) if self._suspects.size == 1 else None
        parting = (self._equality & (lowers != uppers)).nonzero()[0]
        for index in parting[lowers[parting] > uppers[parting]][:1]:
            return 0.0, int(index)
        pressed = np.concatenate([self._pressed, parting])
        rates = self._signs[pressed] * step.multipliers[pressed]
        ends = [_first_zero(pressed, self._forces[pressed], rates)]
        above, below = self._above, self._below
        if above.size or below.size:
            move = self._system.values(step.x)
            ends.append(_first_zero(above, self._gaps[0], move[above] - lowers[above]))
            ends.append(_first_zero(below, self._gaps[1], uppers[below] - move[below]))
        return min(ends, key=lambda end: end[0])

    def crosses(self, index: int, lowers: Vector, uppers: Vector) -> bool:
        return bool(self._equality[index] and lowers[index] > uppers[index])


def _first_zero(indices: Indices, amounts: Vector, rates: Vector) -> tuple[float, int | None]:
    falling = (rates < 0).nonzero()[0]
    if not falling.size:
        return np.inf, None
    with np.errstate(over="ignore"):
        lengths = amounts[falling] / -rates[falling]
    first = lengths.argmin()
    return max(0.0, float(lengths[first])), int(indices[falling[first]])
