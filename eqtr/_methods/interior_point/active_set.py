"""Newton steps with the active bounds held exactly.

They finish a barrier solution, which stands a little off its bounds, and they restart from an
earlier solution, which a barrier would first push away.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqtr._kernels.barrier.penalty import ActiveSetPenalty, closing_bounds
from eqtr._kernels.basics.vectors import axpy, max_norm, times
from eqtr._linalg.kkt import Inertia
from eqtr._methods.interior_point.barrier_problem import BarrierPoint, BarrierProblem
from eqtr._methods.interior_point.constants import (
    FLAT_SHIFTS,
    RETRY_SHARE,
    ROOT_RATE,
    ROOT_STEPS,
    ROUNDING,
)
from eqtr._methods.measure import Errors
from eqtr._methods.protocol import Iterate
from eqtr._model.model import Point
from eqtr._types import Mask, Vector


class Guess(NamedTuple):
    point: Point
    multipliers: Vector
    duals: Vector  # one for each bound of the barrier problem's box
    active: Mask


def polish(
    problem: BarrierProblem, here: BarrierPoint, earlier_gaps: Vector, *, finished: bool
) -> Iterator[Iterate]:
    """A solution on its active bounds, if one step from this barrier iterate reaches it.

    If the driver asks for more, a second step follows.
    """
    active, count = closing_bounds(here.gaps, here.duals, earlier_gaps)
    if finished and not count:
        return
    guess = Guess(here.point, here.multipliers, here.duals, active)
    for _ in range(2):
        found = active_set_step(problem, guess, 1)
        if not (found and found[0].errors and problem.measure.optimal(found[0].errors)):
            return
        yield found[0]
        guess = found[1]


def root_steps(problem: BarrierProblem, here: BarrierPoint, errors: Errors) -> Iterator[Iterate]:
    """Finish a square system with no bound held, for as long as that converges fast.

    Its root often lies on bounds, as a flow of zero does. That leaves a barrier no interior.
    """
    count = problem.box.count
    guess = Guess(here.point, np.zeros(problem.model.m), np.zeros(count), np.zeros(count, bool))
    for _ in range(ROOT_STEPS):
        found = active_set_step(problem, guess, 0)
        if found is None or (reached := found[0].errors) is None:
            return
        if reached.scaled_violation > max(
            ROOT_RATE * errors.scaled_violation, problem.measure.tolerance
        ):
            return
        yield found[0]
        guess, errors = found[1]._replace(active=guess.active), reached


def active_set_step(
    problem: BarrierProblem, guess: Guess, revisions: int
) -> tuple[Iterate, Guess] | None:
    """Solve the quadratic model, revising the active set up to `revisions` times."""
    form, kkt, n = problem.form, problem.kkt, problem.model.n
    point, multipliers, duals, active = guess
    variables = form.variables(point)
    penalty = ActiveSetPenalty(problem.box, form.lower, form.upper, variables, duals, active)
    hessian, jacobian = form.hessian(point, multipliers), form.jacobian(point)
    gradient = jacobian.transpose_dot(multipliers, form.pad(point.gradient))
    needed = times(-1.0, form.residual(point, variables))
    shift, dual_shift = 0.0, ROUNDING
    while True:
        diagonal, top = penalty.system(gradient, shift)
        inertia = kkt.factor(hessian, jacobian, diagonal, dual_shift)
        solution = kkt.solve(top, needed) if inertia is Inertia.CORRECT else None
        if solution is None:
            if shift:
                return None
            shift, dual_shift = FLAT_SHIFTS
            continue
        step, dual_step = solution
        wrong = penalty.review(step, RETRY_SHARE * problem.measure.tolerance)
        if revisions == 0 or not wrong:
            break
        penalty.revise()
        revisions -= 1

    kkt.free_matrix()
    moved, held = penalty.moved(step)
    trial = problem.model.evaluate(moved[:n])
    if trial is None or not problem.model.differentiate(trial):
        return None
    multipliers = axpy(multipliers, 1.0, dual_step)
    if form.slacks:
        multipliers[form.rows[~held[n:]]] = 0.0
    iterate = Iterate(trial, multipliers, "active-set", max_norm(step), 0.0)
    iterate.errors = problem.measure.errors(trial, multipliers)
    penalty.revise()
    return iterate, Guess(trial, multipliers, penalty.duals, penalty.active)
