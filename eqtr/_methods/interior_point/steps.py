"""The default step: Newton's where the model is convex and the step is good, and otherwise a
trust-region step (after Waltz, Morales, Nocedal and Orban 2006)."""

from typing import TYPE_CHECKING

from eqtr._kernels.basics.vectors import minimum
from eqtr._methods.interior_point.barrier_problem import BarrierPoint, BarrierProblem, Step
from eqtr._methods.interior_point.barrier_update import BarrierUpdate
from eqtr._methods.interior_point.constants import (
    CUT_SHORT,
    FAILURE,
    GOOD,
    LARGEST_FIRST_MULTIPLIER,
    PROGRESS,
    RULES,
    SHORT_PROGRESS,
    STALL,
)
from eqtr._methods.interior_point.line_search import LineSearch
from eqtr._methods.interior_point.settings import Settings
from eqtr._methods.interior_point.start import first_multipliers

if TYPE_CHECKING:
    from eqtr._methods.interior_point.composite import CompositeSteps


class Steps:
    def __init__(
        self,
        problem: BarrierProblem,
        first: BarrierPoint,
        barrier: BarrierUpdate,
        settings: Settings,
    ) -> None:
        self._problem, self._barrier, self._settings = problem, barrier, settings
        self._search = LineSearch(problem, first, barrier, settings)
        self.filter = self._search.filter
        self._composite: CompositeSteps | None = None
        free = not (problem.square or problem.curvature.is_quasi_newton)
        self._prefers_region = RULES.trust_region and settings.may_switch and free
        # Where no bound is in the way, more than one halving of the step seldom pays.
        unbounded = self._prefers_region and problem.box.count == 0
        self._backtracks = RULES.line_search and not unbounded
        self._in_region = not settings.direct
        self._cut_short = 0  # trust-region steps in a row that the bounds have cut short
        self._stall, self._violation = 0, first.violation
        self._tiny = 0  # steps in a row that are lost in rounding
        if self._in_region:
            self._region().estimate_multipliers(first, barrier.mu)

    def take(self, here: BarrierPoint, feasible: bool) -> Step | None:
        """None if there is no step, or if steps have long left the violation as it was."""
        if self._tiny >= 2 or (self._stall >= STALL and RULES.restore_when_stalled):
            self._stall = self._tiny = 0
            return None
        step = None if self._in_region else self._newton_step(here)
        short = int(self._search.length < SHORT_PROGRESS)
        if step is None:
            failed = self._backtracks and not (self._in_region or self._search.is_nonconvex)
            if failed:
                self._problem.curvature.forget()
            step = self._trust_region_step(here)
            short = FAILURE if failed else int(self._region().progress < SHORT_PROGRESS**2)
        if step is not None:
            self._tiny = self._tiny + 1 if step.kind == "tiny" else 0
            if short and not feasible and step.position.violation > PROGRESS * self._violation:
                self._stall += short
            else:
                self._stall, self._violation = 0, step.position.violation
        return step

    def note_new_mu(self) -> None:
        self.filter.clear()
        if self._composite is not None and not self._settings.direct:
            self._composite.widen()

    def resume(self, here: BarrierPoint) -> None:
        """After restoration."""
        if not self.filter.admits(here, self._barrier.mu):
            self.filter.clear()
        self._composite, self._in_region = None, not self._settings.direct
        self._violation = here.violation
        if self._in_region:
            self._region().estimate_multipliers(here, self._barrier.mu)
        else:
            here.duals = minimum(here.duals, LARGEST_FIRST_MULTIPLIER)
            here.set_multipliers(first_multipliers(self._problem, here))

    def _newton_step(self, here: BarrierPoint) -> Step | None:
        hessian = self._problem.form.hessian(here.point, here.multipliers)
        step = self._search.take(here, hessian, not self._prefers_region, self._backtracks)
        if step is not None and self._barrier.raise_after(self._search.length):
            self.filter.clear()
        return step

    def _trust_region_step(self, here: BarrierPoint) -> Step | None:
        region, mu = self._region(), self._barrier.mu
        if not self._in_region:
            region.enter(here, mu)
        hessian = self._problem.form.hessian(here.point, here.multipliers)
        nonconvex = self._search.is_nonconvex and self._backtracks and not self._in_region
        step = region.take(here, hessian, mu, nonconvex)
        self.filter.clear()
        # Where bounds shape these steps, and not the radius, a shifted Newton step does better.
        cut_short = region.progress < GOOD or region.is_interior
        self._cut_short = self._cut_short + 1 if cut_short else 0
        if self._backtracks and (step is None or self._cut_short >= CUT_SHORT):
            retry, self._prefers_region = self._prefers_region and step is None, False
            if retry:
                return self._newton_step(here)
        stays = step is not None and not self._backtracks and not region.is_interior
        self._in_region = stays or not self._settings.direct
        return step

    def _region(self) -> "CompositeSteps":
        if self._composite is None:
            from eqtr._methods.interior_point.composite import CompositeSteps

            self._composite = CompositeSteps(self._problem, self._settings)
        return self._composite
