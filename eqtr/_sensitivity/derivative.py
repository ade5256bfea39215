"""The derivative of a solution, with NaN wherever there is none."""

from typing import NamedTuple

import numpy as np

from eqtr._kernels.basics.vectors import max_norm
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._sensitivity.dependence import dependent_limits
from eqtr._sensitivity.settle import TOLERABLE, ActiveSet
from eqtr._sensitivity.system import NoSolutionError, Step, probe
from eqtr._types import Indices, Mask, Vector

STILL = 1e-9  # of a step's largest entry, in units: a smaller one is the rounding of a zero


class Answer(NamedTuple):
    step: Step  # NaN where it is not unique
    example: Step | None  # one of the derivatives; None if the active set changes at once


class Derivative:
    """The masks are over the limits, but for `flat`, which is over the variables."""

    def __init__(
        self, settled: ActiveSet, algebra: LinearAlgebra, limits: tuple[Vector, Vector]
    ) -> None:
        self.settled, self.system, self.limits = settled, settled.system, limits
        system, here = self.system, self.system.here
        self.weak, self.undefined = settled.weak, here.undefined
        self.flat, self._loose = np.zeros(system.n, bool), np.zeros(self.weak.size, bool)
        if system.shift is not None:
            self.flat, self._loose = system.null_space()
        # A flat direction moves multipliers too, and a weak limit may repeat others.
        self.dependent = self._loose
        if self.flat.any() or self.weak.any():
            self.dependent = dependent_limits(system, self.weak, algebra)
            self._loose = self._loose | self.dependent
        self._weak, self._undefined = self.weak.nonzero()[0], self.undefined.nonzero()[0]
        # Where the solution is not determined, the drift is that of what is withheld.
        self.error = 0.0 if self.flat.any() or self._loose.any() else settled.drift
        self.regular = self.error <= TOLERABLE and not (
            self._weak.size or self._undefined.size or self.flat.any() or self._loose.any()
        )

    def solve(self, top: Vector, bottom: Vector) -> Answer:
        """The arguments are those of `System.solve`."""
        try:
            step = self.system.solve(top, bottom)
            return Answer(step, step) if self.regular else self._censored(step, bottom)
        except NoSolutionError:
            return Answer(Step(np.full(top.size, np.nan), np.full(bottom.size, np.nan)), None)

    def _censored(self, step: Step, bottom: Vector) -> Answer:
        lost_x, lost = self.flat.copy(), self._loose | self.undefined
        if self._undefined.size and self._moved(step, 0 * bottom)[0][self._undefined].any():
            raise NoSolutionError
        kinked = self._stirred(step, bottom)
        if kinked.size:
            reached_x, reached = self._reach(kinked)
            lost_x, lost = lost_x | reached_x, lost | reached
        censored = Step(np.where(lost_x, np.nan, step.x), np.where(lost, np.nan, step.multipliers))
        return Answer(censored, None if kinked.size else step)

    def _moved(self, step: Step, bottom: Vector) -> tuple[Mask, Mask]:
        """The limits whose gaps change in a step, and those whose multipliers do."""
        system, units = self.system, self.system.units
        gaps = (system.values(step.x) - bottom) / units.limits
        floor = STILL * max(system.size(step), max_norm(gaps * self.weak))
        return abs(gaps) > floor, abs(step.multipliers) > floor * units.multipliers

    def _stirred(self, step: Step, bottom: Vector) -> Indices:
        """The weak limits that a step, or else its opposite, would press on."""
        gaps, multipliers = self._moved(step, bottom)
        return (self.weak & np.where(self.system.active, multipliers, gaps)).nonzero()[0]

    def _reach(self, kinked: Indices) -> tuple[Mask, Mask]:
        """What depends on whether these limits hold, or the other weak ones that they stir."""
        system, n, count = self.system, self.system.n, 0
        amounts, held = np.zeros(self.weak.size), system.active
        while kinked.size > count:
            count, amounts[kinked] = kinked.size, probe(kinked.size)
            forces = amounts * system.units.multipliers * ~held
            bottom = amounts * system.units.limits * held
            step = system.solve(forces[:n] + system.here.jacobian.transpose_dot(forces[n:]), bottom)
            kinked = np.union1d(kinked, self._stirred(step, bottom))
        values, multipliers = self._moved(step, 0 * bottom)
        multipliers[kinked] = True
        return values[:n], multipliers
