"""Algorithm II: solve barrier problems for a falling weight, each only as far as it deserves."""

from collections.abc import Generator
from typing import TYPE_CHECKING

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import max_norm
from eqtr._methods.gauge import Errors, Gauge
from eqtr._methods.interior_point.active_set import polish, root_steps
from eqtr._methods.interior_point.barrier_problem import (
    FIRST_MARGIN,
    BarrierProblem,
    Position,
    Step,
)
from eqtr._methods.interior_point.line_search import LineSearch
from eqtr._methods.interior_point.schedule import Schedule
from eqtr._methods.interior_point.settings import Settings
from eqtr._methods.interior_point.start import first_multipliers
from eqtr._methods.protocol import Iterate, Iterates
from eqtr._model.model import Model
from eqtr._result import Status

if TYPE_CHECKING:
    from eqtr._methods.interior_point.composite import CompositeSteps

SAFEGUARD_STEPS = 5
CREEPING = 15  # very short steps in a row that leave the violation as it was
RESTORATION_DEPTH = 0.3
POLISH_BELOW = 3e-6
NEAR_ROOT, ROOT_TRIES = 1e-4, 3

Phase = Generator[Iterate, None, Status | None]


class BarrierLoop:
    _model: Model
    _gauge: Gauge
    _errors: Errors

    def __init__(
        self, problem: BarrierProblem, here: Position, barrier: float, settings: Settings
    ) -> None:
        self._problem, self._model, self._settings = problem, problem.model, settings
        self._gauge, self.here = problem.gauge, here
        self._schedule = Schedule(problem, here, barrier)
        self._search = LineSearch(problem, here, self._schedule, settings)
        self._composite: CompositeSteps | None = None
        if not settings.direct:
            self.trust_region().estimate_multipliers(here, barrier)
        self._errors = self._gauge.errors(here.point, here.multipliers)
        self._polished_at = self._rooted_at = np.inf
        self._rooted = 0
        self._restoration_share = 0.9  # of the violation, that may be left
        self._creeping, self._creep_origin = 0, here.violation
        self._flat = self._model.m == self._model.n and self._has_no_objective(here)

    @property
    def weight(self) -> float:
        return self._schedule.weight

    @property
    def shift(self) -> float:
        """Of the Hessian, in the last Newton step."""
        return self._search.system.shift

    @property
    def error(self) -> float:
        return self._errors.scaled

    @property
    def is_acceptable(self) -> bool:
        return self._gauge.acceptable(self._errors)

    def run(self) -> Iterates:
        surplus = self._model.m > self._problem.form.size
        first = (surplus or self._settings.feasibility_first) and not self._feasible()
        if first and (status := (yield from self._restore(until_feasible=True))):
            return status
        tiny_steps = 0
        while True:
            if self._lower_barrier(forced=tiny_steps >= 2):
                tiny_steps = 0
            step = self._step() if tiny_steps < 3 and self._creeping < CREEPING else None
            if step is not None:
                tiny_steps = tiny_steps + 1 if step.kind == "tiny" else 0
                self._note_creeping(step)
                yield from self.offer(step)
            elif status := (yield from self._recover()):
                return status
            else:
                tiny_steps = self._creeping = 0

    def offer(self, step: Step) -> Generator[Iterate, None, None]:
        """Move to the step's end, and report it; a solution is first put on its active bounds."""
        here = step.position
        if here is not self.here or step.kind != "start":
            self.here, self._errors = here, self._gauge.errors(here.point, here.multipliers)
        errors = self._errors
        iterate = Iterate(here.point, here.multipliers, step.kind, step.norm, self._schedule.weight)
        iterate.errors = errors
        if self._composite is not None and step.kind.startswith("cg"):
            iterate.radius = self._composite.radius
        if self._is_near_root():
            self._rooted_at, self._rooted = errors.scaled_violation, self._rooted + 1
            yield iterate
            yield from root_steps(self._problem, here, errors)
            self._problem.soften()  # it is not as square as it looks
            return
        # With no objective, no bound is pressed on.
        pressed = self._problem.box.count and max_norm(here.gradient) > 0
        if not (pressed and self._problem.curvature.is_factorable):
            yield iterate
            return
        finished = self._gauge.optimal(errors)
        iterate.provisional = finished or errors.scaled <= min(
            POLISH_BELOW, 0.01 * self._polished_at
        )
        yield iterate
        if iterate.provisional:
            self._polished_at = errors.scaled
            yield from polish(self._problem, here, self._schedule.earlier_gaps, finished=finished)
            if finished:
                yield Iterate(here.point, here.multipliers, "", errors=errors)

    def _is_near_root(self) -> bool:
        problem, violation = self._problem, self._errors.scaled_violation
        usable = problem.square and problem.box.count > 0 and problem.curvature.is_factorable
        due = violation <= min(NEAR_ROOT, 0.01 * self._rooted_at) and self._rooted < ROOT_TRIES
        return usable and due and self._settings.direct

    def _step(self) -> Step | None:
        problem, here = self._problem, self.here
        # A gradient that is zero at two points in a row is taken for that of a constant.
        flat = self._has_no_objective(here)
        if flat and self._flat and not self._feasible():
            hessian = Hessian(problem.form.size)
        else:
            hessian = problem.form.hessian(here.point, here.multipliers)
        self._flat = flat
        if not self._settings.direct:
            return self.trust_region().take(here, hessian, self._schedule.weight)
        step = self._search.take(here, hessian)
        if step is None and self._search.abandoned is not None:
            self.here, self._search.abandoned = self._search.abandoned, None
            self._errors = self._gauge.errors(self.here.point, self.here.multipliers)
        if step is not None and flat and self._has_no_objective(step.position):
            step.position.set_multipliers(np.zeros(self._model.m))
        if (
            step is not None
            and not self._search.on_trust
            and self._schedule.relieve(self._search.length)
        ):
            self._search.restart()
        return step

    def _has_no_objective(self, here: Position) -> bool:
        equations = self._settings.root_steps and self._problem.box.count == 0 < self._model.m
        return equations and max_norm(here.gradient) == 0

    def _lower_barrier(self, *, forced: bool) -> bool:
        lowered = self._schedule.lower(self.here, self._errors, forced=forced)
        narrowing = self.weight < FIRST_MARGIN if self._problem.is_wide else lowered
        if narrowing:
            self._problem.narrow_margins(self.here, self._errors, self.weight)
        if lowered or narrowing:
            self._search.restart()
        if lowered and not self._settings.direct:
            composite = self.trust_region()
            composite.radius = max(5 * composite.radius, 0.0 if self._settings.radius else 1.0)
        return lowered

    def _note_creeping(self, step: Step) -> None:
        if self._search.on_trust:
            return
        direct = self._settings.direct
        short = self._search.length < 1e-2 if direct else self.trust_region().relief < 1e-4
        violation = step.position.violation
        if short and violation > 0.9 * self._creep_origin and not self._feasible():
            self._creeping += 1
        else:
            self._creeping, self._creep_origin = 0, violation

    def _feasible(self) -> bool:
        return self._errors.violation <= self._gauge.tolerance

    def trust_region(self) -> "CompositeSteps":
        if self._composite is None:
            from eqtr._methods.interior_point.composite import CompositeSteps

            self._composite = CompositeSteps(self._problem, self._settings)
        return self._composite

    def _recover(self) -> Phase:
        """The usual step has failed. Returns a status if nothing else helps either."""
        if self.is_acceptable:
            return None if self._lower_barrier(forced=True) else Status.STALLED
        self._problem.curvature.forget()
        if self._settings.direct and self._creeping < CREEPING and (yield from self._safeguard()):
            return None
        if not self._feasible():
            return (yield from self._restore(until_feasible=False))
        return None if self._lower_barrier(forced=True) else Status.STALLED

    def _safeguard(self) -> Generator[Iterate, None, bool]:
        """Trust-region steps, until the filter accepts one of them. True if it does."""
        origin, barrier, composite = self.here, self._schedule.weight, self.trust_region()
        self._search.filter.add(origin)
        composite.radius = max(composite.radius, 1e-2)
        composite.estimate_multipliers(origin, barrier)
        for _ in range(SAFEGUARD_STEPS):
            here = self.here
            hessian = self._problem.form.hessian(here.point, here.multipliers)
            step = composite.take(here, hessian, barrier)
            if step is None:
                return False
            yield from self.offer(step)
            gain = origin.value(barrier) - step.position.value(barrier)
            if self._feasible() and gain > 1e-12 * max(1.0, abs(origin.value(barrier))):
                self._search.restart()
                return True
            if self._regained(origin):
                return True
        return False

    def _regained(self, origin: Position, share: float = 0.9) -> bool:
        """Whether Newton steps can go on, after they failed at `origin`."""
        here = self.here
        reduced = here.violation < share * origin.violation
        return reduced and self._search.filter.admits(here, self._schedule.weight)

    def _restore(self, *, until_feasible: bool) -> Phase:
        """Reduce the violation; outcome (i) of Theorem 1 is that it cannot be."""
        from eqtr._methods.interior_point.restoration import Restoration

        problem, model, origin = self._problem, self._model, self.here
        barrier = self._schedule.weight
        self._search.filter.add(origin)
        restoration = Restoration(problem, origin)
        share = 0.0 if until_feasible else self._restoration_share
        # If Newton steps fail again, this restoration handed back too soon.
        self._restoration_share *= RESTORATION_DEPTH
        while not (self._feasible() or self._regained(origin, share)):
            step = restoration.take(self.here)
            if step is not None:
                step.position.set_multipliers(np.zeros(model.m))
                step.position.duals = barrier / step.position.gaps
                yield from self.offer(step)
            elif not self._gauge.feasible(self._errors):
                return Status.INFEASIBLE if restoration.stationary else Status.STALLED
            elif self.here is origin:
                return Status.STALLED
            else:
                break
        here = self.here
        if not self._search.filter.admits(here, barrier):
            self._search.restart()
        if self._settings.direct:
            here.duals = np.minimum(here.duals, 1e3)
            here.set_multipliers(first_multipliers(problem, here))
        else:
            self._composite = None
            self.trust_region().estimate_multipliers(here, barrier)
        return None
