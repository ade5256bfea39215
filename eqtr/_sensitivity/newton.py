"""A Newton step on one active set, from the least shifted matrix that gives a sound one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqtr._functions.matrices import MatrixSum
from eqtr._kernels.basics.vectors import max_norm
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._sensitivity.expansion import Derivatives
from eqtr._sensitivity.system import NoSolutionError, Step, System, probe
from eqtr._sensitivity.units import ROUNDING, Terms, Units, balanced, terms_at
from eqtr._types import Mask, Vector

SWAMPED = 1e-2  # of the units: a matrix that lets rounding move the solution so far is singular
LONGEST = 0.3  # and so is one that steps this far from a solution, on its active set
SHIFTS = (1e-12, 1e-10, 1e-8, 1e-6, 1e-4)
MARGIN = 10.0  # over an estimate of an error


class NoMinimumError(ValueError):
    def __str__(self) -> str:
        return (
            "The result is not near a strict minimum: along its active constraints, the Lagrangian "
            "curves the wrong way or still falls. Check the Hessian with eqtr.check_derivatives, "
            "or solve to a tighter `tol`."
        )


class NewtonStep(NamedTuple):
    """The end of a step, over the limits, with what rounding and differences may have added."""

    system: System
    length: float  # in units
    values: Vector
    multipliers: Vector
    value_errors: Vector
    multiplier_errors: Vector


class Newton:
    """At one point. The matrices of the `others` are as likely to be the true one."""

    def __init__(
        self,
        here: Derivatives,
        others: tuple[Derivatives, ...],
        units: Units,
        algebra: LinearAlgebra,
    ) -> None:
        self.here, self.others, self._units, self._algebra = here, others, units, algebra
        self._n = n = here.gradient.size
        self.terms: Terms = terms_at(here, units.limits[:n])
        slopes = ROUNDING * self.terms.slopes + (
            0 if here.error_bound is None else MARGIN * here.error_bound
        )
        self._value_errors = ROUNDING * self.terms.values
        signs = probe(units.limits.size)
        self._noise = signs[:n] * slopes, signs[::-1] * self._value_errors
        self._multiplier_errors = self.multipliers_for(slopes)

    def multipliers_for(self, slopes: Vector) -> Vector:
        """For each limit, the least multiplier that adds this much to one of the slopes."""
        inverse = 1 / np.maximum(slopes, 1e-150 * self._units.multipliers[: self._n])
        largest = self.here.jacobian.scaled(None, inverse).row_maxima()
        rows = np.divide(1.0, largest, out=np.zeros(largest.size), where=largest > 0)
        return np.concatenate([slopes, rows])

    def step(self, active: Mask, targets: Vector) -> NewtonStep:
        """It starts from the result's multipliers, which so decide where they are not unique."""
        here, n = self.here, self._n
        y = here.multipliers * active[n:]
        slopes = here.gradient + here.jacobian.transpose_dot(y)
        start = np.concatenate([-slopes * active[:n], y])
        sides = -slopes * ~active[:n], np.where(active, targets - here.values, 0.0)
        first = None
        for system in self._systems(active):
            try:
                noise = system.solve(*self._noise, lenient=True)
                if system.shift is None and not system.size(noise) < SWAMPED:
                    continue
                step = system.solve(*sides, lenient=True)
            except NoSolutionError:
                continue
            newton_step = self._newton_step(system, start, step, noise)
            if newton_step.length < LONGEST:
                return newton_step
            first = first or newton_step
        if first is None:
            raise NoMinimumError
        return first

    def _newton_step(self, system: System, start: Vector, step: Step, noise: Step) -> NewtonStep:
        move = system.values(step.x)
        # The step's own error is of second order.
        length = max_norm(step.x / self._units.limits[: self._n])
        share = min(length, 1e-3)
        return NewtonStep(
            system,
            length,
            self.here.values + move,
            start + step.multipliers,
            self._value_errors + abs(system.values(noise.x)) + share * abs(move),
            self._multiplier_errors + abs(noise.multipliers) + share * abs(step.multipliers),
        )

    def _systems(self, active: Mask) -> Iterator[System]:
        """Those of the right inertia. Balancing magnifies a variable of little consequence, so
        it is left out in the end, for one that a solver rightly took no care of."""
        here, algebra = self.here, self._algebra
        if not self.others and (system := System(here, active, self._units, algebra)).usable:
            yield system
        for units in (balanced(here, active, self._units), self._units):
            error_bounds = (self._disagreement(there, active, units) for there in self.others)
            error_bound = MARGIN * sum(error_bounds, np.zeros(active.size))
            for least in SHIFTS:
                if (system := System(here, active, units, algebra, least + error_bound)).usable:
                    yield system

    def _disagreement(self, there: Derivatives, active: Mask, units: Units) -> Vector:
        """The norm of each row of the difference between the two matrices, in these units."""
        here, n = self.here, self._n
        columns, rows = units.limits[:n] * ~active[:n], active[n:] / units.limits[n:]
        squares = []
        for first, second, scale in (
            (here.hessian, there.hessian, columns / units.objective),
            (here.jacobian, there.jacobian, rows),
        ):
            change = MatrixSum()([first, second.with_values(-second.values)]).scaled(scale, columns)
            squares.append(change.with_values(change.values**2))
        top = here._replace(hessian=squares[0]).curvature(np.ones(n))
        top += squares[1].transpose_dot(np.ones(rows.size))
        return np.sqrt(np.concatenate([top, squares[1].dot(np.ones(n))]))
