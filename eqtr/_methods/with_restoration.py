"""What to do where a method is stuck off the constraints, which four of the papers assume away.

Restoration either brings it to a better point to start again from, or ends where the violation is
stationary.
"""

import math
from collections.abc import Callable, Generator

import numpy as np

from eqtr._methods.interior_point.barrier_problem import BarrierProblem
from eqtr._methods.interior_point.constants import RELAXATION
from eqtr._methods.interior_point.restoration import Restoration
from eqtr._methods.interior_point.start import interior_position
from eqtr._methods.measure import Errors
from eqtr._methods.monitor import ProgressMonitor
from eqtr._methods.protocol import Iterate, Iterates, ScaledNLP, Start
from eqtr._model.model import Point
from eqtr._result import Status

PATIENCE = 12  # iterations without a gain
REDUCTION = 0.1  # of the violation, at which the method starts again
FAR = 1e-3  # a scaled violation from which the method would only be stuck again


def with_restoration(
    method: Callable[[ScaledNLP, Start], Iterates],
    first_step: float | None,
    nlp: ScaledNLP,
    start: Start,
) -> Iterates:
    """No variable moves further than `first_step` in the first step, in the user's units."""
    model, measure, goal = nlp.model, nlp.measure, math.inf
    model.bound_steps(start.point, first_step)
    while True:
        point, stuck = yield from _until_stuck(nlp, method(nlp, start))
        errors = stuck
        violation = model.violation_norm(point)
        if errors.violation <= measure.tolerance or (goal < violation and measure.feasible(errors)):
            return Status.STALLED
        # Each restoration must beat the last, or it could take turns with the method for ever.
        goal, problem = REDUCTION * min(goal, violation), BarrierProblem(nlp)
        here = interior_position(problem, point, RELAXATION)
        restoration = Restoration(problem, here)
        while model.violation_norm(here.point) > goal or errors.scaled_violation > FAR:
            if (step := restoration.take(here, 0.0)) is None:
                if stuck.residuals.violation_norm <= errors.residuals.violation_norm:
                    yield Iterate(point, np.zeros(model.m), "")
                return Status.STALLED if measure.feasible(errors) else Status.INFEASIBLE
            here = step.position
            errors = measure.errors(here.point, here.multipliers)
            model.bound_steps(point, None)
            yield Iterate(here.point, here.multipliers, step.kind, step.norm, errors=errors)
        nlp.curvature.forget()
        start = Start(here.point, None, None, start.restorations + 1, goal)


def _until_stuck(
    nlp: ScaledNLP, iterates: Iterates
) -> Generator[Iterate, None, tuple[Point, Errors]]:
    monitor = ProgressMonitor(nlp.model)
    for iterate in iterates:
        point = iterate.point
        iterate.errors = errors = iterate.errors or nlp.measure.errors(point, iterate.multipliers)
        if iterate.step_norm:
            nlp.model.bound_steps(point, None)
        yield iterate
        if iterate.kind:
            monitor.note(point, errors)
        if monitor.idle >= PATIENCE and not nlp.measure.feasible(errors):
            break
    return point, errors
