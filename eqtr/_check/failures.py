"""The evidence for `infeasible`, `unbounded` and `degenerate`."""

import numpy as np

from eqtr._check.second_order import FAR, NEGLIGIBLE, STRIDE, TRIES
from eqtr._check.verdict import ProblemData
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import clipped, dot, max_norm, norm
from eqtr._kernels.check.first_order import COARSEST, ROUNDING, SMALL, Residuals
from eqtr._linalg.curvature import negative_curvature, scattered
from eqtr._linalg.kkt import Inertia, KKTSolver
from eqtr._model.curvature import Curvature
from eqtr._model.model import Model, Point
from eqtr._model.sizes import Sizes
from eqtr._types import Vector

HUGE = 1e20  # times its size: a variable or an objective that has diverged, as in Ipopt


def less_violated(
    model: Model, curvature: Curvature, kkt: KKTSolver, point: Point, weights: Vector
) -> Point | None:
    """A point with a lower weighted violation: along the Gauss-Newton step of each variable alone
    or of all together, which no unit changes; along a negative curvature; or where it is flat."""
    excess = weights * model.violation(point)
    violation = norm(excess)
    jacobian = point.jacobian.scaled(weights * ((excess != 0) | model.equality), None)
    slope = jacobian.transpose_dot(excess)
    squares = jacobian.with_values(jacobian.values**2).transpose_dot(np.ones(model.m))
    gaps = np.where(slope > 0, point.x - model.lower, model.upper - point.x)
    held = (slope != 0) & (gaps * abs(slope) < NEGLIGIBLE * violation * violation)
    lengths = np.maximum(abs(point.x), 1.0)
    scale = np.where(squares > 0, squares**-0.5, lengths / violation) * ~held
    jacobian, steps = jacobian.scaled(None, scale), [-slope * scale * scale]
    if kkt.factor(Hessian(model.n), jacobian, NEGLIGIBLE, 1.0) is Inertia.CORRECT:
        solution = kkt.solve(np.zeros(model.n), -excess)
        steps += [] if solution is None else [scale * solution[0]]
    if curvature.is_factorable and not curvature.is_quasi_newton:
        hessian = curvature.hessian(point, weights * excess, 0.0)
    else:
        hessian = curvature.differenced(
            point, weights * excess, lengths, violation * violation, 0.0
        )
    down, straight = None, len(steps)
    if hessian.lower is not None:
        down = negative_curvature(kkt, hessian.scaled(scale), jacobian, 1.0 * held, 1.0, NEGLIGIBLE)
    down = lengths * scattered(model.n) * (slope == 0) if down is None else violation * scale * down
    steps += [down, -down] if down.any() else []
    for place, step in enumerate(steps):
        least = NEGLIGIBLE if place >= straight else COARSEST
        # Where the rows are nearly flat, the step is too long by any factor.
        for _ in range(TRIES**2):
            trial = model.evaluate(clipped(point.x + step, model.lower, model.upper))
            left = norm(weights * model.violation(trial)) if trial else np.inf
            if trial and left < (1 - least) * violation and model.differentiate(trial):
                return trial
            if abs(left - violation) < least * violation and max_norm(step / lengths) < 1:
                break
            step = step / STRIDE
    return None


def is_degenerate(sample: Sample, multipliers: Vector, residuals: Residuals, sizes: Sizes) -> bool:
    """Whether the multipliers' terms dwarf the objective's, and yet leave little of a slope."""
    largest = max_norm(multipliers * sizes.rows)
    left = max_norm((residuals.slopes - residuals.bound_multipliers) * sizes.variables)
    return (
        largest > FAR * max_norm(sample.gradient * sizes.variables) and left <= COARSEST * largest
    )


def is_unbounded(evaluator: Evaluator, data: ProblemData, start: Sample, end: Sample) -> bool:
    """Whether the objective falls on and on, along the ray from a start through a feasible end."""
    lower, upper, row_lower, row_upper, sign, sizes, _, unit = data
    come, value = end.x - start.x, sign * end.objective
    if max_norm(come / sizes) < HUGE and -value < HUGE * unit:
        return False
    ray = come * np.isinf(np.where(come > 0, upper, lower))
    ray *= abs(ray / sizes) >= min(FAR, SMALL * max_norm(ray / sizes))
    rise, terms = end.constraints - start.constraints, end.jacobian.magnitudes().dot(abs(ray))
    ahead = np.isfinite(np.where(rise > 0, row_upper, row_lower))
    if (ahead & (terms > 0) & (abs(rise) > COARSEST * terms)).any():
        return False
    if not -sign * dot(ray, np.where(ray != 0, end.gradient, 0.0)) > COARSEST * abs(value):
        return False
    for length in FAR ** np.arange(TRIES):
        further = sign * evaluator.objective(end.x + length * ray)
        if not np.isfinite(further):
            return further == -np.inf or length > 1
        if not further < value - ROUNDING * abs(value):
            return False
        value = further
    return True
