"""Algorithm II: solve barrier problems for a falling weight, each only as far as it deserves."""

from collections.abc import Generator

import numpy as np

from eqtr._kernels.hessian import Hessian
from eqtr._kernels.vectors import max_norm, sum_norm
from eqtr._methods.interior_point.active_set import Guess, active_set_step
from eqtr._methods.interior_point.barrier_problem import BarrierProblem, Position
from eqtr._methods.interior_point.composite import CompositeSteps
from eqtr._methods.interior_point.newton import NewtonSteps, Step
from eqtr._methods.interior_point.restoration import Restoration
from eqtr._methods.interior_point.settings import Settings
from eqtr._methods.interior_point.start import first_multipliers, interior_position
from eqtr._methods.interior_point.warm_start import guess_from, restart
from eqtr._methods.protocol import Iterate, Iterates, Start
from eqtr._model.model import Model
from eqtr._result import Status

BARRIER_ACCURACY = 10.0  # epsilon of (5.1) and (5.2), over the barrier weight
DEGENERATE_MULTIPLIER = 1e7

Phase = Generator[Iterate, None, Status | None]


def interior_point(model: Model, start: Start, settings: Settings) -> Iterates:
    problem = BarrierProblem(model, reset_slacks=settings.reset_slacks)
    guess = guess_from(problem, start, direct=settings.direct)
    if guess is not None:
        here, barrier = yield from restart(problem, guess, direct=settings.direct)
        return (yield from BarrierLoop(problem, here, barrier, settings).run())
    here = interior_position(problem, start.point, settings.push)
    here.duals = np.ones(problem.box.count)
    if start.multipliers is not None:
        here.multipliers = start.multipliers
    elif settings.direct:
        here.multipliers = first_multipliers(problem, problem.kkt, here)
    else:
        here.multipliers = np.zeros(model.m)
    loop = BarrierLoop(problem, here, settings.barrier, settings)
    yield from loop.offer(Step(here, "start", 0.0))
    return (yield from loop.run())


class BarrierLoop:
    def __init__(
        self, problem: BarrierProblem, here: Position, barrier: float, settings: Settings
    ) -> None:
        self._problem, self._model, self._settings = problem, problem.model, settings
        self._here, self._barrier = here, barrier
        self._newton = NewtonSteps(problem, here, settings)
        self._composite: CompositeSteps | None = None
        self._errors = self._model.errors(here.point, here.multipliers)
        self._earlier_gaps = here.gaps  # where the last barrier problem ended
        self._polished_at = np.inf
        self._creeping = 0
        self._creep_origin = here.violation
        self._lowest = barrier
        if not settings.direct:
            self._trust_region().estimate_multipliers(here, barrier)

    def run(self) -> Iterates:
        problem, settings = self._problem, self._settings
        surplus = self._model.m > problem.form.size
        if (surplus or settings.feasibility_first) and not self._feasible():
            if status := (yield from self._restore(until_feasible=True)):
                return status
        tiny_steps = 0
        while True:
            lowered = self._lower_barrier(forced=tiny_steps >= 2)
            if lowered:
                tiny_steps = 0
            here = self._here
            step = None
            if tiny_steps < 3 and self._creeping < 15:
                step = self._step(here)
            if step is not None:
                tiny_steps = tiny_steps + 1 if step.kind == "tiny" else 0
                if step.kind != "watchdog":
                    self._note_creeping(step.position)
                yield from self.offer(step)
            elif status := (yield from self._recover()):
                return status
            else:
                tiny_steps = self._creeping = 0

    def _step(self, here: Position) -> Step | None:
        problem = self._problem
        if problem.seeks_root(here) and not self._feasible():
            hessian = Hessian(problem.form.size)
        else:
            hessian = problem.form.hessian(here.point, here.multipliers)
        if not self._settings.direct:
            return self._trust_region().take(here, hessian, self._barrier)
        step = self._newton.take(here, hessian, self._barrier, self._lowest)
        if self._newton.barrier < self._barrier:
            self._barrier, self._earlier_gaps = self._newton.barrier, here.gaps
        return step

    def offer(self, step: Step) -> Generator[Iterate, None, None]:
        """Move to the step's end, and report it; a solution is first put on its active bounds."""
        model, here = self._model, step.position
        self._here, self._errors = here, model.errors(here.point, here.multipliers)
        iterate = Iterate(here.point, here.multipliers, step.kind, step.norm, self._barrier)
        iterate.errors = errors = self._errors
        if self._composite is not None and step.kind.startswith("cg"):
            iterate.radius = self._composite.radius
        elif step.kind in ("newton", "corrected", "tiny"):
            iterate.convex = self._newton.convexifier.shift == 0 and step.norm < 1e-3
        finished = model.check.optimal(errors)
        near = errors.worst <= 3e-6 and errors.worst <= 0.01 * self._polished_at
        polished = None
        if (finished or near) and self._problem.box.count and model.hessian_is_factorable:
            iterate.provisional = True
            yield iterate
            self._polished_at = errors.worst
            polished = self._polish()
            if polished is not None:
                yield polished
            elif finished:
                yield Iterate(
                    here.point, here.multipliers, "", convex=iterate.convex, errors=errors
                )
        else:
            yield iterate

    def _polish(self) -> Iterate | None:
        here = self._here
        # A bound with a zero multiplier shows itself by a gap that keeps shrinking.
        active = (here.duals > 100 * here.gaps) | (
            (here.gaps < 0.7 * self._earlier_gaps) & (here.gaps < 3e-3)
        )
        if not active.any() and self._model.check.optimal(self._errors):
            return None
        guess = Guess(here.point, here.multipliers, here.duals, active)
        found = active_set_step(self._problem, guess, revisions=1)
        if (
            found is None
            or found[0].errors is None
            or not self._model.check.optimal(found[0].errors)
        ):
            return None
        return found[0]

    def _lower_barrier(self, *, forced: bool) -> bool:
        """Steps 1 and 2 of Algorithm II, with a superlinear decrease."""
        here, box, model = self._here, self._problem.box, self._model
        if box.count == 0:
            self._barrier = min(self._barrier, max(1e-12, self._errors.worst**2))
            return False
        stationarity, least, largest, _, mass = box.errors(
            here.lagrangian_gradient(), here.gaps, here.duals
        )
        # Large multipliers excuse a proportionally larger error.
        stationarity /= max(1.0, 0.01 * (mass + sum_norm(here.multipliers)) / (box.count + model.m))
        dual_size = max(1.0, 0.01 * mass / box.count)
        error = max(stationarity, max_norm(here.residual))
        floor = 0.1 * min(1.0, model.objective_scale * self._errors.gradient_size)
        floor *= model.check.tolerance
        self._lowest = max(
            floor,
            self._settings.t3 * min(error, error**self._settings.t6)
            if self._settings.t6
            else self._settings.t3 * error,
        )
        before = barrier = self._barrier
        while barrier > floor and (
            forced
            or max(error, (largest - barrier) / dual_size, (barrier - least) / dual_size)
            <= BARRIER_ACCURACY * barrier
        ):
            barrier, forced = max(floor, min(0.2 * barrier, barrier**1.5)), False
        if barrier == before:
            return False
        self._barrier, self._earlier_gaps = barrier, here.gaps
        self._newton.restart()
        if not self._settings.direct:
            composite = self._trust_region()
            composite.radius = max(5 * composite.radius, 1.0)
        return True

    def _note_creeping(self, here: Position) -> None:
        """Count steps in a row that are cut very short and leave the violation as it was."""
        direct = self._settings.direct
        short = self._newton.length < 1e-2 if direct else self._trust_region().blocked
        if short and here.violation > 0.9 * self._creep_origin and not self._feasible():
            self._creeping += 1
        else:
            self._creeping, self._creep_origin = 0, here.violation

    def _feasible(self) -> bool:
        return self._errors.relative_violation <= self._model.check.tolerance

    def _trust_region(self) -> CompositeSteps:
        if self._composite is None:
            self._composite = CompositeSteps(self._problem, self._settings)
        return self._composite

    def _recover(self) -> Phase:
        """The usual step has failed. Returns a status if nothing else helps either."""
        if self._model.check.acceptable(self._errors):
            return None if self._lower_barrier(forced=True) else Status.STALLED
        if self._settings.direct and self._creeping < 15 and (yield from self._safeguard()):
            return None
        if not self._feasible():
            return (yield from self._restore(until_feasible=False))
        if self._model.is_quasi_newton:
            self._model.forget_curvature()
        if self._lower_barrier(forced=True):
            return None
        return self._failure()

    def _failure(self) -> Status:
        """Outcome (ii) of Theorem 1 shows itself in multipliers without bound."""
        size = max(1.0, max_norm(self._here.gradient))
        unbounded = max_norm(self._here.multipliers) > DEGENERATE_MULTIPLIER * size
        feasible = self._model.check.feasible(self._errors)
        return Status.DEGENERATE if feasible and unbounded else Status.STALLED

    def _safeguard(self) -> Generator[Iterate, None, bool]:
        """Trust-region steps, until the filter accepts one of them. True if it does."""
        origin, barrier, composite = self._here, self._barrier, self._trust_region()
        self._newton.filter.add(origin, barrier)
        composite.radius = max(composite.radius, 1e-2)
        composite.estimate_multipliers(origin, barrier)
        for _ in range(self._settings.safeguard_steps):
            here = self._here
            hessian = self._problem.form.hessian(here.point, here.multipliers)
            step = composite.take(here, hessian, barrier)
            if step is None:
                return False
            yield from self.offer(step)
            here = step.position
            gain = origin.value(barrier) - here.value(barrier)
            if self._feasible() and gain > 1e-12 * max(1.0, abs(origin.value(barrier))):
                self._newton.restart()
                return True
            if here.violation < 0.9 * origin.violation and self._newton.filter.admits(
                here, barrier
            ):
                return True
        return False

    def _restore(self, *, until_feasible: bool) -> Phase:
        """Reduce the violation; outcome (i) of Theorem 1 is that it cannot be."""
        problem, model, origin = self._problem, self._model, self._here
        self._newton.filter.add(origin, self._barrier)
        weights, steps = None, 0
        restoration = Restoration(problem, origin, weights)
        while True:
            step = restoration.take(self._here)
            if step is None:
                if model.check.feasible(self._errors):
                    if steps == 0:
                        return self._failure()
                    break
                if weights is not None or not (model.row_scale != model.row_scale[0]).any():
                    return Status.INFEASIBLE if restoration.stationary else Status.STALLED
                # The least violation is owed in the user's units.
                weights = model.row_scale.min() / model.row_scale
                restoration = Restoration(problem, self._here, weights)
                continue
            here, steps = step.position, steps + 1
            here.multipliers, here.duals = np.zeros(model.m), self._barrier / here.gaps
            yield from self.offer(step)
            if self._feasible():
                break
            reduced = here.violation <= 0.9 * origin.violation
            if reduced and not until_feasible and self._newton.filter.admits(here, self._barrier):
                break
        here = self._here
        if not self._newton.filter.admits(here, self._barrier):
            self._newton.restart()
        if self._settings.direct:
            here.duals = np.minimum(here.duals, 1e3)
            here.multipliers = first_multipliers(problem, problem.kkt, here)
        else:
            self._composite = None
            self._trust_region().estimate_multipliers(here, self._barrier)
        return None
