"""Find the active set of a result, and how far the linearised conditions on it can be trusted.

A result only meets a tolerance: a barrier leaves it off its bounds, and a matrix that is singular
at the solution is regular beside it. A Newton step on the active set removes the first blur, and
the matrix at the step's end shows the second. Most results need one step and one factorisation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eqtr._functions.matrices import MatrixSum
from eqtr._linalg.curvature import scattered
from eqtr._linalg.kkt import Algebra
from eqtr._sensitivity.expansion import Expander, Expansion
from eqtr._sensitivity.system import NoSolutionError, Step, System
from eqtr._sensitivity.units import ROUNDING, Terms, Units, balanced, terms_at
from eqtr._types import Mask, Vector

SETTLED = 1e-7  # a drift of the answers that no further step need reduce
TOLERABLE = 1e-3  # and one that is put up with, if steps do not reduce it
SWAMPED = 1e-2  # of the units: a matrix that lets rounding move the solution so far is singular
SHIFTS = (1e-12, 1e-10, 1e-8, 1e-6, 1e-4)
MARGIN = 10.0  # over an estimate of an error
STEPS, REVISIONS = 6, 12


class NoMinimumError(ValueError):
    """The reduced Hessian has a negative eigenvalue."""


class Settled(NamedTuple):
    """The vectors run over the limits, and belong to the end of the last Newton step."""

    system: System
    values: Vector
    multipliers: Vector
    at_upper: Mask  # the side that a limit is at, or nearest to
    weak: Mask  # at its limit, with no multiplier


class _Newton(NamedTuple):
    system: System
    step: Step
    noise: Step  # what the errors in the slopes and values could add to it


@dataclass
class Settler:
    expander: Expander
    algebra: Algebra
    units: Units
    lengths: Vector  # of the variables, for differences

    def settle(self, here: Expansion, multipliers: Vector) -> Settled:
        """`multipliers` are the result's, over the limits."""
        self._sizes = self.units.limits[: here.gradient.size]
        self._equality = self.expander.lower == self.expander.upper
        active, before, other = self._guess(here, multipliers), np.inf, None
        for remaining in range(STEPS, -1, -1):
            try:
                found = self._revise(here, active, other)
            except NoMinimumError:  # unless the error of a differenced Hessian made it look so
                other = self.expander.at(here.x.copy(), here.multipliers, self.lengths)
                found = self._revise(here, active, other)
            active, there = found.system.active, self._beyond(found)
            if there is None:
                break
            drift = self._drift(found.system, there)
            if drift <= SETTLED:
                break
            if drift > 0.3 * before or not remaining:
                if drift > TOLERABLE:
                    found = self._revise(here, active, other := there)
                break
            here, before = there, drift
        return self._released(found, other)

    def _guess(self, here: Expansion, multipliers: Vector) -> Mask:
        """Active where the gap is a smaller share of its size than the multiplier of its terms."""
        n, slopes = self._sizes.size, terms_at(here, self._sizes).slopes
        inverse = np.divide(1.0, slopes, out=np.zeros(n), where=slopes > 0)
        reach = np.concatenate([inverse, here.jacobian.scaled(None, inverse).row_maxima()])
        lower, upper = self.expander.lower, self.expander.upper
        gaps = np.where(multipliers > 0, upper - here.values, here.values - lower)
        pressed = gaps < np.minimum(abs(multipliers) * reach, 0.1) * self.units.limits
        pressed &= multipliers != 0
        nearer = upper - here.values < here.values - lower
        self._at_upper = np.where(pressed, multipliers > 0, nearer)
        return self._equality | pressed | (here.undefined & (gaps <= 0))

    def _revise(self, here: Expansion, active: Mask, other: Expansion | None) -> Settled:
        """Swap the limits that the Newton step shows to be on the wrong side, until none is."""
        terms, lower, upper = terms_at(here, self._sizes), self.expander.lower, self.expander.upper
        for remaining in range(REVISIONS, -1, -1):
            system, step, noise = self._newton(here, active, terms, other)
            move = system.values(step.x)
            values = here.values + move
            multipliers = step.multipliers + self._kept(here, active)
            self._at_upper = np.where(active, self._at_upper, upper - values < values - lower)
            gaps = np.where(self._at_upper, upper - values, values - lower)
            forces = np.where(self._at_upper, multipliers, -multipliers)
            gap_error = ROUNDING * terms.values + abs(system.values(noise.x)) + SETTLED * abs(move)
            force_error = abs(noise.multipliers) + self._least_forces(here, terms)
            margins, errors = np.where(active, (forces, force_error), (gaps, gap_error))
            margins[self._equality | here.undefined] = np.inf
            wrong = margins < -errors
            if not (wrong.any() and remaining):
                break
            active = active ^ wrong
        at_upper = np.where(self._equality, multipliers > 0, self._at_upper)
        return Settled(system, values, multipliers, at_upper, margins <= errors)

    def _least_forces(self, here: Expansion, terms: Terms) -> Vector:
        """The multipliers that are lost in the error of every slope that they add to."""
        errors = _slope_errors(here, terms)
        inverse = 1 / np.maximum(errors, 1e-150 * self.units.multipliers[: errors.size])
        largest = here.jacobian.scaled(None, inverse).row_maxima()
        rows = np.divide(1.0, largest, out=np.zeros(largest.size), where=largest > 0)
        return np.concatenate([errors, rows])

    @staticmethod
    def _kept(here: Expansion, active: Mask) -> Vector:
        """The multipliers that a step starts from, which decide where they are not unique."""
        n = here.gradient.size
        y = here.multipliers * active[n:]
        return np.concatenate([-(here.gradient + here.jacobian.transpose_dot(y)) * active[:n], y])

    def _newton(
        self, here: Expansion, active: Mask, terms: Terms, other: Expansion | None
    ) -> _Newton:
        """With the least shift that serves. `other` has a matrix that is as likely to be true."""
        n, kept = here.gradient.size, self._kept(here, active)
        top = -(here.gradient + here.jacobian.transpose_dot(kept[n:]) + kept[:n])
        targets = np.where(self._at_upper, self.expander.upper, self.expander.lower)
        bottom = np.where(active, targets - here.values, 0.0)
        signs = scattered(active.size)
        errors = signs[:n] * _slope_errors(here, terms), signs[::-1] * ROUNDING * terms.values
        for least in SHIFTS if other else (0.0, *SHIFTS):
            system = self._factor(here, active, least, other)
            if not system.usable:
                continue
            try:
                noise = system.solve(*errors, lenient=True)
                if least or system.size(noise) < SWAMPED:
                    return _Newton(system, system.solve(top, bottom, lenient=True), noise)
            except NoSolutionError:
                continue
        raise NoMinimumError(
            "The result is no strict minimum: the Lagrangian curves the wrong way along its active "
            "constraints. Check the Hessian with eqtr.check_derivatives."
        )

    def _factor(
        self, here: Expansion, active: Mask, least: float, other: Expansion | None
    ) -> System:
        if least == 0:
            return System(here, active, self.units, self.algebra)
        units = balanced(here, active, self.units)
        shift = np.full(active.size, least)
        if other is not None:
            shift += MARGIN * _disagreement(here, other, active, units)
        return System(here, active, units, self.algebra, shift)

    def _beyond(self, found: Settled) -> Expansion | None:
        """At the end of the step, and a rounding error further."""
        n, here = self._sizes.size, found.system.here
        lower, upper = self.expander.lower[:n], self.expander.upper[:n]
        x = found.values[:n] + ROUNDING * scattered(n) * np.maximum(self._sizes, abs(here.x))
        x = np.where(found.system.active[:n], np.where(found.at_upper[:n], upper, lower), x)
        x = np.minimum(np.maximum(x, lower), upper)
        return self.expander.at(x, found.multipliers[n:], self.lengths)

    @staticmethod
    def _drift(system: System, there: Expansion) -> float:
        try:
            return system.drift(there, SETTLED)
        except NoSolutionError:
            return np.inf

    def _released(self, found: Settled, other: Expansion | None) -> Settled:
        """Let go of the weak limits, which may hide a flat direction or repeat other limits."""
        system = found.system
        if not (found.weak & system.active).any():
            return found
        here, active = system.here, system.active & ~found.weak
        try:
            return found._replace(
                system=self._newton(here, active, terms_at(here, self._sizes), other).system
            )
        except NoMinimumError:  # they alone make it a minimum
            return found


def _slope_errors(here: Expansion, terms: Terms) -> Vector:
    return ROUNDING * terms.slopes + (0.0 if here.doubt is None else MARGIN * here.doubt)


def _disagreement(here: Expansion, there: Expansion, active: Mask, units: Units) -> Vector:
    """The norm of each row of the difference between two KKT matrices, in these units."""
    n = here.gradient.size
    columns, rows = units.limits[:n] * ~active[:n], active[n:] / units.limits[n:]
    hessian, jacobian = (
        MatrixSum()([first, second.with_values(-second.values)])
        for first, second in ((here.hessian, there.hessian), (here.jacobian, there.jacobian))
    )
    hessian, jacobian = (
        hessian.scaled(columns / units.objective, columns),
        jacobian.scaled(rows, columns),
    )
    hessian, jacobian = (part.with_values(part.values**2) for part in (hessian, jacobian))
    top = here._replace(hessian=hessian).curvature(np.ones(n))
    top += jacobian.transpose_dot(np.ones(rows.size))
    return np.sqrt(np.concatenate([top, jacobian.dot(np.ones(n))]))
