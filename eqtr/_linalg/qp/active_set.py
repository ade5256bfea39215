"""Guess the active limits, solve, and revise the guess (Hintermueller, Ito and Kunisch 2002)."""

import numpy as np

from eqtr._kernels.basics.vectors import max_norm
from eqtr._linalg.kkt import Inertia, KKTSolver
from eqtr._linalg.qp.program import RIGID, Program, Solution
from eqtr._types import Vector

ACCURACY = 1e-10
PASSES = 4
FLAT = 1e-10  # the curvature given to directions that have none, over the program's


def solve_from_guess(
    kkt: KKTSolver, program: Program, sides: Vector, multipliers: Vector, revisions: int
) -> Solution | None:
    """A local minimum to full accuracy, or None if the guess does not lead to one."""
    lower, upper = program.lower, program.upper
    fixed = lower == upper
    sides = np.where(np.isfinite(np.where(sides > 0, upper, lower)), sides, 0.0)
    sides[fixed] = -1.0
    mistakes = 2 * sides.size
    for _ in range(revisions + 1):
        found = _solve_on_face(kkt, program, sides, multipliers)
        if found is None:
            return None
        step, row_multipliers = found
        values, n = program.values(step), step.size
        slope = program.slope(step)
        forces = np.concatenate(
            [-slope - program.jacobian.transpose_dot(row_multipliers), row_multipliers]
        )
        slack = ACCURACY * max_norm(step) * program.sizes + program.noise
        beyond = 1.0 * (values > upper + slack) - (values < lower - slack)
        pulling = (sides * forces * program.sizes < -0.1 * ACCURACY * max_norm(slope)) & ~fixed
        entering = (sides == 0) & (beyond != 0)
        count = int(np.count_nonzero(pulling | entering))
        if count == 0:
            give = program.dual_regularisation * row_multipliers
            miss = values[n:] - np.where(sides > 0, upper, lower)[n:] - give
            if ((abs(miss) > slack[n:] + 1e-3 * max_norm(give)) & (sides[n:] != 0)).any():
                return None
            step = np.minimum(np.maximum(step, lower[:n]), upper[:n])
            return Solution(step, row_multipliers, sides)
        if count > mistakes + 1:
            return None
        sides, mistakes = np.where(entering, beyond, sides * ~pulling), count
    return None


def _solve_on_face(
    kkt: KKTSolver, program: Program, sides: Vector, multipliers: Vector
) -> tuple[Vector, Vector] | None:
    jacobian, n = program.jacobian, program.gradient.size
    active = sides != 0
    held, rows = active[:n], active[n:]
    target = np.where(active, np.where(sides > 0, program.upper, program.lower), 0.0)
    for flat in (0.0, FLAT * program.curvature):
        diagonal = RIGID * held + (program.shift + flat)
        dual_shift = program.dual_shift if flat or not program.dual_regularisation else 0.0
        dual_diagonal = np.where(rows, program.dual_regularisation + dual_shift, RIGID)
        if kkt.factor(program.hessian, jacobian, diagonal, dual_diagonal) is Inertia.CORRECT:
            break
    else:
        return None
    step, multipliers = target[:n], multipliers * rows
    for _ in range(PASSES):  # the later ones take out the effect of the shifts
        top = -(program.slope(step) + jacobian.transpose_dot(multipliers))
        bottom = target[n:] - jacobian.dot(step) + program.dual_regularisation * multipliers
        solution = kkt.solve(top * ~held, bottom * rows)
        if solution is None:
            return None
        change = solution
        step, multipliers = step + change[0] * ~held, multipliers + change[1] * rows
        drift = abs(dual_shift * change[1] * rows) - program.noise[n:]
        if not flat and (drift <= 1e-14 * max_norm(step) * program.sizes[n:]).all():
            break
    sliding = max_norm(change[0]) > 0.1 * max_norm(step)  # down a slope without curvature
    if flat and sliding and max_norm(top * ~held) > 1e-12 * max_norm(program.gradient):
        return None
    return step, multipliers
