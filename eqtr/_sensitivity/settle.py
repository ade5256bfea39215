"""Find the active set of a result, and how far the linearised conditions on it can be trusted.

A result only meets a tolerance: a barrier leaves it off its bounds, and a matrix that is singular
at the solution is regular beside it. A Newton step on the active set removes the first blur, and
the matrix at the step's end shows the second. Most results need one step and one factorisation.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from eqtr._kernels.basics.vectors import max_norm
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._sensitivity.expansion import Derivatives, Differentiator
from eqtr._sensitivity.newton import LONGEST, Newton, NoMinimumError
from eqtr._sensitivity.system import NoSolutionError, System, probe
from eqtr._sensitivity.units import ROUNDING, Units
from eqtr._types import Mask, Vector

SETTLED = 1e-7  # a drift of the answers that no further step need reduce
TOLERABLE = 1e-3  # and one that is put up with, if steps do not reduce it
CONTRACTION = 0.3  # of the drift in one step; near a singular solution it stays as it is
NEAR = 1e-3  # of its unit: how far a barrier may leave a weak limit
UNREACHED = 1e-9  # of its unit: a gap that shows a limit to be inactive
OTHER_MULTIPLIERS = 0.1  # how far those that are not unique are moved, over their size
STEPS, REVISIONS = 6, 10


class ActiveSet(NamedTuple):
    """The vectors run over the limits, and belong to the end of the last Newton step."""

    system: System
    values: Vector
    multipliers: Vector
    at_upper: Mask  # the side that a limit is at, or nearest to
    weak: Mask  # at its limit, with no multiplier
    length: float  # of that step, in units
    drift: float = 0.0  # about the relative error of the answers


class ActiveSetSearch:
    def __init__(
        self, differentiator: Differentiator, algebra: LinearAlgebra, units: Units, lengths: Vector
    ) -> None:
        """`lengths` are the variables', for differences."""
        self._differentiator, self._algebra, self._units, self._lengths = (
            differentiator,
            algebra,
            units,
            lengths,
        )
        self._lower, self._upper = differentiator.lower, differentiator.upper
        self._equality = self._lower == self._upper

    def settle(self, here: Derivatives, multipliers: Vector) -> ActiveSet:
        """`multipliers` are the result's, over the limits."""
        newton, found = self._converge(*self._start(here, multipliers))
        drift = found.drift
        if (there := self._with_other_multipliers(found)) is not None:
            newton = self._newton(newton.here, *newton.others, there)
            found = self._revise(newton, found.system.active, found.at_upper)
        return self._released(found, newton)._replace(drift=drift)

    def _newton(self, here: Derivatives, *others: Derivatives) -> Newton:
        return Newton(here, others, self._units, self._algebra)

    def _start(self, here: Derivatives, multipliers: Vector) -> tuple[Newton, ActiveSet]:
        newton = self._newton(here)
        active, at_upper = self._guess(newton, multipliers)
        with suppress(NoMinimumError):
            return newton, self._revise(newton, active, at_upper)
        # A weak limit may make it a minimum, or a differenced Hessian's error may hide that.
        active |= abs(self._targets(at_upper) - here.values) < NEAR * self._units.limits
        if (again := self._differentiator.at(here.x, here.multipliers, self._lengths)) is not None:
            newton = self._newton(here, again)
        return newton, self._revise(newton, active, at_upper)

    def _converge(self, newton: Newton, found: ActiveSet) -> tuple[Newton, ActiveSet]:
        """Step on while that steadies the matrix. What then still changes in it is in doubt."""
        before, drift = np.inf, 0.0
        for remaining in range(STEPS, -1, -1):
            there = self._beyond(found)
            if there is None or (drift := _drift(found.system, there)) <= SETTLED:
                break
            guess = found.system.active, found.at_upper
            if remaining and drift < CONTRACTION * before:
                with suppress(NoMinimumError):
                    found = self._revise(further := self._newton(there), *guess)
                    newton, before = further, drift
                    continue
            if drift > TOLERABLE:
                newton = self._newton(newton.here, *newton.others, there)
                found = self._revise(newton, *guess)
            break
        return newton, found._replace(drift=drift)

    def _guess(self, newton: Newton, multipliers: Vector) -> tuple[Mask, Mask]:
        """The verdict's active set, which is that of the limits that have kept a multiplier."""
        values, pushes, pressed = newton.here.values, multipliers > 0, multipliers != 0
        at_upper = np.where(pressed, pushes, self._nearer_upper(values))
        stuck = newton.here.undefined & (values == self._targets(at_upper))
        return self._equality | pressed | stuck, at_upper

    def _revise(self, newton: Newton, active: Mask, at_upper: Mask) -> ActiveSet:
        """Swap the limits that the Newton step shows to be on the wrong side, until none is.

        If that goes round in circles, the first set stands, and those that swapped count as weak.
        """
        first, wrong = self._judge(newton, active, at_upper)
        found, swapped, seen = first, wrong, {active.tobytes()}
        while wrong.any():
            active = active ^ wrong
            if len(seen) > REVISIONS or active.tobytes() in seen:
                break
            seen.add(active.tobytes())
            try:
                found, wrong = self._judge(newton, active, found.at_upper)
            except NoMinimumError:
                break
            swapped = swapped | wrong
        if wrong.any():
            found = first._replace(weak=first.weak | swapped)
        if not found.length < LONGEST:
            raise NoMinimumError
        return found

    def _judge(self, newton: Newton, active: Mask, at_upper: Mask) -> tuple[ActiveSet, Mask]:
        """The step's end, and the limits whose gap or multiplier is negative there."""
        system, length, values, multipliers, *errors = newton.step(active, self._targets(at_upper))
        at_upper = np.where(active, at_upper, self._nearer_upper(values))
        signs = np.where(at_upper, 1.0, -1.0)
        gaps = signs * (self._targets(at_upper) - values)
        margins = np.where(active, signs * multipliers, gaps)
        if system.shift is not None:  # of too many limits, the step cannot reach all
            margins[active & (gaps > errors[0] + UNREACHED * self._units.limits)] = -np.inf
        margins[self._equality | newton.here.undefined] = np.inf
        error = np.where(active, errors[1], errors[0])
        at_upper = np.where(self._equality, multipliers > 0, at_upper)
        weak = margins <= error
        return ActiveSet(system, values, multipliers, at_upper, weak, length), margins < -error

    def _targets(self, at_upper: Mask) -> Vector:
        return np.where(at_upper, self._upper, self._lower)

    def _nearer_upper(self, values: Vector) -> Mask:
        return self._upper - values < values - self._lower

    def _beyond(self, found: ActiveSet) -> Derivatives | None:
        """At the end of the step, and a rounding error further."""
        n = self._lengths.size
        x = found.values[:n]
        x = x + ROUNDING * probe(n) * np.maximum(self._units.limits[:n], abs(x))
        x = np.where(found.system.active[:n], self._targets(found.at_upper)[:n], x)
        x = np.minimum(np.maximum(x, self._lower[:n]), self._upper[:n])
        return self._differentiator.at(x, found.multipliers[n:], self._lengths)

    def _with_other_multipliers(self, found: ActiveSet) -> Derivatives | None:
        """Unless they give the same answers, as they do where a constraint repeats others."""
        system, n = found.system, self._lengths.size
        if system.shift is None:
            return None
        units = system.units.multipliers[n:]
        spare = system.null_vector(0)[n:]
        if not spare.any():
            return None
        y = system.here.multipliers
        length = OTHER_MULTIPLIERS * max_norm(y / units * (spare != 0)) / max_norm(spare)
        there = self._differentiator.at(system.here.x, y + length * spare * units, self._lengths)
        return there if there is not None and _drift(system, there) > TOLERABLE else None

    def _released(self, found: ActiveSet, newton: Newton) -> ActiveSet:
        """Let go of the weak limits, which may hide a flat direction or repeat other limits."""
        active = found.system.active
        if not (found.weak & active).any():
            return found
        try:
            newton_step = newton.step(active & ~found.weak, self._targets(found.at_upper))
        except NoMinimumError:  # they alone make it a minimum
            return found
        return found._replace(system=newton_step.system)


def _drift(system: System, there: Derivatives) -> float:
    try:
        return system.drift(there, SETTLED)
    except NoSolutionError:
        return 1.0
