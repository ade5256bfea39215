"""Starting at or near a solution."""

from collections.abc import Generator

import numpy as np

from eqtr._kernels.barrier.penalty import ACTIVE_PENALTY
from eqtr._kernels.basics.patterns import accumulate
from eqtr._kernels.basics.vectors import max_norm, maximum
from eqtr._methods.interior_point.active_set import Guess, active_set_step
from eqtr._methods.interior_point.barrier_problem import BarrierPoint, BarrierProblem
from eqtr._methods.interior_point.constants import (
    NEAR,
    RELAXATION,
    RETRY_SHARE,
    REVISIONS,
    SETBACK,
)
from eqtr._methods.interior_point.start import interior_position, least_squares_multipliers
from eqtr._methods.protocol import Iterate, Start


def guess_from(problem: BarrierProblem, start: Start, *, direct: bool) -> Guess | None:
    """The start's active set and multipliers, if it is an earlier solution or looks like one."""
    model, form, box, point = problem.model, problem.form, problem.box, start.point
    if start.bound_multipliers is None and (
        box.count == 0 or max_norm(model.violation(point)) > NEAR
    ):
        return None
    variables = form.variables(point)
    gaps = box.gaps(variables)
    if start.multipliers is not None and start.bound_multipliers is not None:
        multipliers = start.multipliers
        bound_multipliers = form.with_rows(start.bound_multipliers, multipliers)
        duals = box.duals(bound_multipliers)
        return Guess(point, multipliers, duals, duals > maximum(gaps, RELAXATION))
    active = box.near(gaps, NEAR)
    if active is None:
        return None
    position = BarrierPoint(point, variables, gaps, form.residual(point, variables), 0.0)
    problem.differentiate(position)
    weights = 1 + accumulate(box.index, ACTIVE_PENALTY * active, box.size)
    multipliers = least_squares_multipliers(
        problem, problem.kkt if direct else None, position, position.gradient, weights
    )
    if not problem.measure.errors(point, multipliers).scaled <= NEAR:
        return None
    position.set_multipliers(multipliers)
    duals = np.maximum(box.sign * position.lagrangian_gradient[box.index], 0.0) * active
    return Guess(point, multipliers, duals, active)


def restart(
    problem: BarrierProblem, guess: Guess, *, direct: bool
) -> Generator[Iterate, None, tuple[BarrierPoint, float]]:
    """Take active-set steps while they converge; then give a mu and its position."""
    box = problem.box
    errors = problem.measure.errors(guess.point, guess.multipliers)
    yield Iterate(guess.point, guess.multipliers, errors=errors)
    error, grace = errors.scaled, 1
    latest = guess
    while direct and box.count:
        found = active_set_step(problem, latest, REVISIONS)
        if found is None or found[0].errors is None:
            break
        yield found[0]
        latest, reached = found[1], found[0].errors.scaled
        if reached < 0.5 * error:
            guess, error = latest, reached
        elif grace and reached < SETBACK * error:
            grace = 0
        else:
            break

    mu = min(RETRY_SHARE, max(RELAXATION, RETRY_SHARE * error))
    here = interior_position(problem, guess.point, mu)
    # Move each gap or dual, whichever is the smaller, out to the central path.
    wanted = mu / np.maximum(guess.duals, mu**0.5)
    opening = np.maximum(wanted - here.gaps, 0.0) * box.sign
    step = accumulate(box.index, opening, box.size)
    if opening.any():
        moved = problem.advance(here, step, box.longest_step(here.gaps, step, 0.5))
        if moved is not None and problem.differentiate(moved):
            here = moved
    here.set_multipliers(guess.multipliers)
    here.duals = np.maximum(guess.duals, mu / here.gaps)
    return here, mu
