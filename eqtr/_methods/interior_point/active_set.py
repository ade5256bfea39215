"""Newton steps with the active bounds held exactly.

They finish a barrier solution, which stands a little off its bounds, and they restart from an
earlier solution, which a barrier would first push away.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqtr._kernels.barrier.springs import Springs, closing_bounds
from eqtr._kernels.basics.vectors import max_norm, stepped, times
from eqtr._linalg.kkt import Inertia
from eqtr._methods.gauge import Errors
from eqtr._methods.interior_point.barrier_problem import BarrierProblem, Position
from eqtr._methods.interior_point.constants import CORRECTIONS, RETRY_SHARE, ROUNDING, SHORT_STEP
from eqtr._methods.protocol import Iterate
from eqtr._model.model import Point
from eqtr._types import Mask, Vector

FLAT_SHIFTS = 1e-7, 1e-9  # primal and dual, for a solution that is not isolated


class Guess(NamedTuple):
    point: Point
    multipliers: Vector
    duals: Vector  # one for each bound of the barrier problem's box
    active: Mask


def polish(
    problem: BarrierProblem, here: Position, earlier_gaps: Vector, *, finished: bool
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
        if not (found and found[0].errors and problem.gauge.optimal(found[0].errors)):
            return
        yield found[0]
        guess = found[1]


def root_steps(problem: BarrierProblem, here: Position, errors: Errors) -> Iterator[Iterate]:
    """Finish a square system with no bound held, for as long as that converges fast.

    Its root often lies on bounds, as a flow of zero does. That leaves a barrier no interior.
    """
    count = problem.box.count
    guess = Guess(here.point, np.zeros(problem.model.m), np.zeros(count), np.zeros(count, bool))
    for _ in range(CORRECTIONS):
        found = active_set_step(problem, guess, 0)
        if found is None or (reached := found[0].errors) is None:
            return
        if reached.scaled_violation > max(
            SHORT_STEP * errors.scaled_violation, problem.gauge.tolerance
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
    springs = Springs(problem.box, form.lower, form.upper, variables, duals, active)
    hessian, jacobian = form.hessian(point, multipliers), form.jacobian(point)
    gradient = jacobian.transpose_dot(multipliers, form.pad(point.gradient))
    needed = times(-1.0, form.residual(point, variables))
    shift, dual_shift = 0.0, ROUNDING
    while True:
        diagonal, top = springs.system(gradient, shift)
        inertia = kkt.factor(hessian, jacobian, diagonal, dual_shift)
        solution = kkt.solve(top, needed) if inertia is Inertia.CORRECT else None
        if solution is None:
            if shift:
                return None
            shift, dual_shift = FLAT_SHIFTS
            continue
        step, dual_step = solution
        wrong = springs.review(step, RETRY_SHARE * problem.gauge.tolerance)
        if revisions == 0 or not wrong:
            break
        springs.revise()
        revisions -= 1

    kkt.retire()
    moved, held = springs.moved(step)
    trial = problem.model.evaluate(moved[:n])
    if trial is None or not problem.model.differentiate(trial):
        return None
    multipliers = stepped(multipliers, 1.0, dual_step)
    if form.slacks:
        multipliers[form.rows[~held[n:]]] = 0.0
    iterate = Iterate(trial, multipliers, "active-set", max_norm(step), 0.0)
    iterate.errors = problem.gauge.errors(trial, multipliers)
    springs.revise()
    return iterate, Guess(trial, multipliers, springs.duals, springs.active)
