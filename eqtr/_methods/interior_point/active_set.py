"""Newton steps with the active bounds held exactly.

They finish a barrier solution, which stands a little off its bounds, and they restart from an
earlier solution, which a barrier would first push away.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqtr._kernels.basics.vectors import max_norm
from eqtr._linalg.kkt import Inertia
from eqtr._methods.interior_point.barrier_problem import BarrierProblem, Position
from eqtr._methods.protocol import Iterate
from eqtr._model.model import Point
from eqtr._types import Mask, Vector

STIFFNESS = 1e12  # of the spring that holds a variable to its bound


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
    # A bound with a zero multiplier shows itself by a gap that keeps shrinking.
    active = (here.duals > 100 * here.gaps) | (here.gaps < np.minimum(0.7 * earlier_gaps, 3e-3))
    if finished and not active.any():
        return
    guess = Guess(here.point, here.multipliers, here.duals, active)
    for _ in range(2):
        found = active_set_step(problem, guess, 1)
        if not (found and found[0].errors and problem.gauge.optimal(found[0].errors)):
            return
        yield found[0]
        guess = found[1]


def active_set_step(
    problem: BarrierProblem, guess: Guess, revisions: int
) -> tuple[Iterate, Guess] | None:
    """Solve the quadratic model, revising the active set up to `revisions` times."""
    form, box, kkt = problem.form, problem.box, problem.kkt
    point, multipliers, duals, active = guess
    variables = form.variables(point)
    bounds = np.where(box.sign > 0, form.lower[box.index], form.upper[box.index])
    gaps = box.sign * (variables[box.index] - bounds)
    hessian, jacobian = form.hessian(point, multipliers), form.jacobian(point)
    gradient = form.pad(point.gradient) + jacobian.transpose_dot(multipliers)
    residual = form.residual(point, variables)
    tolerance = 0.01 * problem.gauge.tolerance
    shift, dual_shift = 0.0, 1e-12
    while True:
        # Starting from the old duals picks the nearest ones where they are not unique.
        force = np.where(active, duals - STIFFNESS * gaps, 0.0)
        diagonal = np.bincount(box.index, STIFFNESS * active, box.size) + shift
        top = np.bincount(box.index, box.sign * force, box.size) - gradient
        inertia = kkt.factor(hessian, jacobian, diagonal, dual_shift)
        solution = kkt.solve(top, -residual) if inertia is Inertia.CORRECT else None
        if solution is None:
            if shift:
                return None
            shift, dual_shift = 1e-7, 1e-9  # a solution need not be isolated
            continue
        step, dual_step = solution
        new_gaps = gaps + box.sign * step[box.index]
        new_duals = np.where(active, duals - STIFFNESS * new_gaps, 0.0)
        wrong = np.where(active, new_duals < -tolerance - 1e-3 * gaps, new_gaps < -tolerance)
        if revisions == 0 or not wrong.any():
            break
        active, revisions = active ^ wrong, revisions - 1

    moved = np.minimum(np.maximum(variables + step, form.lower), form.upper)
    moved[box.index[active]] = bounds[active]
    trial = problem.model.evaluate(moved[: problem.model.n])
    if trial is None or not problem.model.differentiate(trial):
        return None
    multipliers = multipliers + dual_step
    held = np.bincount(box.index, active, box.size)[problem.model.n :] > 0
    multipliers[form.rows[~held]] = 0.0
    iterate = Iterate(trial, multipliers, "active-set", max_norm(step), 0.0)
    iterate.errors = problem.gauge.errors(trial, multipliers)
    iterate.convex = iterate.step_norm < 1e-3 and not (active & (new_duals < 1e-7)).any()
    return iterate, Guess(trial, multipliers, np.maximum(new_duals, 0.0), active ^ wrong)
