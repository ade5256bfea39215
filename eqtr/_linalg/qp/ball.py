"""Equality-constrained quadratic programs in a 2-norm trust region (More and Sorensen 1983)."""

import math

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import dot, norm
from eqtr._linalg.curvature import scattered
from eqtr._linalg.kkt import Inertia, KKTSolver
from eqtr._linalg.qp.program import Program, Solution
from eqtr._types import Vector

FACTORIZATIONS = 40
NEAR_ENOUGH = 0.9  # of the radius
SHORT = 0.5  # of the radius; a longer step already has a fair share of the gain
INVERSE_ITERATIONS = 5
CONCAVE = 1e-8  # of the terms of a curvature, below which its sign may be rounding


def newton_in_ball(kkt: KKTSolver, program: Program) -> Solution | None:
    """From one factorisation, if that gives a minimum within the ball. `start` is not used."""
    jacobian, n = program.jacobian, program.gradient.size
    if kkt.factor(program.hessian, jacobian, 0.0, 0.0) is not Inertia.CORRECT:
        return None
    top = -(program.gradient + jacobian.transpose_dot(program.multipliers))
    found = kkt.solve(top, program.lower[n:])
    if found is None or not norm(found[0]) <= program.radius or kkt.has_rounded_pivot(strict=True):
        return None
    sides = np.repeat([0.0, -1.0], [n, jacobian.rows])
    return Solution(found[0], program.multipliers + found[1], sides, is_newton=True)


def solve_in_ball(kkt: KKTSolver, program: Program, guess: float) -> Solution | None:
    """Search for the shift that brings the step to the boundary. `guess` estimates it.

    Every row must be an equality, and the variables free.
    """
    hessian, jacobian, start = program.hessian, program.jacobian, program.start
    radius, n = program.radius, start.size
    top = -(program.slope(start) + jacobian.transpose_dot(program.multipliers))
    bottom = (
        program.lower[n:] - jacobian.dot(start) + program.dual_regularisation * program.multipliers
    )
    least = max(1e-6 * norm(top) / radius, 1e-14 * program.curvature, program.shift)
    shift, low, high = 0.0, 0.0, math.inf
    dual_shift: Vector | float = 0.0
    dependence, indefinite = 0.0, False
    best, sides = None, np.repeat([0.0, -1.0], [n, jacobian.rows])
    for _ in range(FACTORIZATIONS):
        inertia = kkt.factor(
            hessian, jacobian, program.shift + shift, program.dual_regularisation + dual_shift
        )
        found = kkt.solve(top - shift * start, bottom) if inertia is Inertia.CORRECT else None
        estimate = 0.0
        if found is None:
            # A singular matrix has dependent rows or flat directions: allow for each in turn.
            singular = inertia is not Inertia.INDEFINITE and not program.dual_regularisation
            if singular and (shift or not dependence) and dependence < 1e6:
                dependence = 100 * dependence or 1.0
                dual_shift = dependence * program.dual_shift
                continue
            low, indefinite = shift, indefinite or inertia is Inertia.INDEFINITE
        else:
            step = start + found[0]
            length = norm(step)
            if length <= radius:
                best = Solution(step, program.multipliers + found[1], sides, shift)
                if not (shift or dependence or kkt.has_rounded_pivot(strict=True)):
                    best = best._replace(is_newton=True)
                if shift <= least or length >= NEAR_ENOUGH * radius:
                    break
                high = shift
            else:
                low = shift
            estimate = shift + _newton_change(kkt, step, jacobian.rows, radius)
        if high <= 1.1 * low:
            break
        if low < estimate < high:
            shift = estimate
        elif high == math.inf:
            shift = max(10 * low, least) if low else max(guess, least)
        elif low == 0:
            shift = max(least, 1e-3 * high)
        else:
            shift = math.sqrt(low * high)
    if best is None or not indefinite or norm(best.step) >= SHORT * radius:
        return best
    kkt.factor(
        hessian, jacobian, program.shift + best.shift, program.dual_regularisation + dual_shift
    )
    return best._replace(step=_reach_boundary(kkt, program, best.step))


def _reach_boundary(kkt: KKTSolver, program: Program, step: Vector) -> Vector:
    """The hard case: the slope has no part along the lowest curvature, so no shift lengthens the
    step. That direction is found by inverse iteration with the factors in `kkt`, and added."""
    direction = scattered(step.size)
    for _ in range(INVERSE_ITERATIONS):
        found = kkt.solve(direction, np.zeros(program.jacobian.rows))
        if found is None or not 0 < norm(found[0]) < math.inf:
            return step
        direction = found[0] / norm(found[0])
    lower, terms = program.hessian.lower, program.curvature
    if lower is not None:
        sizes = Hessian(step.size, lower.magnitudes())
        terms = dot(abs(direction), sizes.dot(abs(direction)))
    if not dot(direction, program.hessian.dot(direction)) < -CONCAVE * terms:
        return step
    along = dot(step, direction)
    half_chord = math.sqrt(along * along + program.radius**2 - dot(step, step))
    ends = (step + (side * half_chord - along) * direction for side in (1, -1))
    return min(step, *ends, key=program.objective)


def _newton_change(kkt: KKTSolver, step: Vector, rows: int, radius: float) -> float:
    """Newton's change of the shift for 1 / |step|, which is nearly linear in it."""
    found = kkt.solve(step, np.zeros(rows))
    rate = 0.0 if found is None else dot(step, found[0])
    if not rate > 0:
        return math.nan
    length = norm(step)
    return (length / (0.5 * (1 + NEAR_ENOUGH) * radius) - 1) * length * length / rate
