"""Quadratic programs in an infinity-norm trust region."""

from dataclasses import replace

import numpy as np

from eqtr._kernels.basics.vectors import max_norm
from eqtr._linalg.kkt import Inertia, KKTSolver
from eqtr._linalg.qp.active_set import solve_from_guess
from eqtr._linalg.qp.central_path import CentralPath
from eqtr._linalg.qp.program import RIGID, Program, Solution
from eqtr._types import Vector

REVISIONS = 5
PATH_STEPS = 80


def solve_in_box(kkt: KKTSolver, program: Program, guess: Vector) -> Solution | None:
    """A local minimum no worse than the start, or None. `guess` estimates its `sides`."""
    program = _confined(program)
    solution = solve_from_guess(kkt, program, guess, program.multipliers, REVISIONS)
    if solution is not None and _improves(program, solution):
        return solution
    solution = _follow_path(kkt, program)
    if solution is not None and _improves(program, solution):
        return solution
    # The path can lead to a higher local minimum. A convex majorant has only one.
    shift = _convexifying_shift(kkt, program)
    if not shift:
        return None
    majorant = replace(
        program, gradient=program.gradient - shift * program.start, shift=program.shift + shift
    )
    solution = _follow_path(kkt, majorant)
    if solution is not None and _improves(program, solution):
        return solution._replace(shift=shift)
    return None


def _confined(program: Program) -> Program:
    """Add the region to the limits, and drop those of rows that cannot reach them."""
    jacobian, n, radius = program.jacobian, program.gradient.size, program.radius
    reach = jacobian.magnitudes().dot(np.full(n, 1.01 * radius))
    lower, upper = program.lower[n:], program.upper[n:]
    return replace(
        program,
        lower=np.append(
            np.maximum(program.lower[:n], -radius),
            np.where((lower < -reach) & (lower < upper), -np.inf, lower),
        ),
        upper=np.append(
            np.minimum(program.upper[:n], radius),
            np.where((upper > reach) & (lower < upper), np.inf, upper),
        ),
    )


def _improves(program: Program, solution: Solution) -> bool:
    before, n = program.objective(program.start), program.gradient.size
    rounding = max_norm(program.gradient) * max_norm(program.noise[:n])
    rounding += float((abs(solution.multipliers) * program.noise[n:]).sum())
    return program.objective(solution.step) <= before + 1e-9 * abs(before) + rounding


def _follow_path(kkt: KKTSolver, program: Program) -> Solution | None:
    """Interior steps until they show the active set, or to the end if that is degenerate."""
    if (program.upper - program.lower <= program.noise)[: program.gradient.size].all():
        return None
    path, before = CentralPath(kkt, program), program.objective(program.start)
    floor = 1e-22 * max_norm(program.gradient) * program.radius
    next_guess = 1e-3
    for _ in range(PATH_STEPS):
        if not path.advance():
            break
        if path.unfinished > 1e-4:
            continue
        value = program.objective(path.step)
        gain = abs(before - value)
        scale = min(gain, abs(value)) if program.dual_regularisation else gain
        finished = path.unfinished < 1e-10 and path.error <= 1e-11 * scale + floor
        if finished or path.error <= next_guess * scale:
            rough = path.solution()
            exact = solve_from_guess(kkt, program, rough.sides, rough.multipliers, 2)
            if exact is not None:
                return exact
            next_guess *= 1e-3
        if finished:
            break
    return path.solution() if path.unfinished < 1e-6 else None


def _convexifying_shift(kkt: KKTSolver, program: Program) -> float:
    """One that makes the program convex on its equalities, or zero if none is found."""
    n = program.gradient.size
    fixed = program.lower == program.upper
    dual_diagonal = np.where(
        fixed[n:], program.dual_regularisation + 1e3 * program.dual_shift, RIGID
    )
    for power in range(-8, 8):
        shift = program.curvature * 10.0**power
        diagonal = RIGID * fixed[:n] + (program.shift + shift)
        if (
            kkt.factor(program.hessian, program.jacobian, diagonal, dual_diagonal)
            is Inertia.CORRECT
        ):
            return 2 * shift
    return 0.0
