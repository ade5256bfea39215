"""Look for a way down from a stationary point of the violation, before it is called infeasible."""

import numpy as np

from eqtr._kernels.basics.vectors import max_norm
from eqtr._linalg.curvature import negative_curvature, scattered
from eqtr._linalg.kkt import KKTSolver
from eqtr._linalg.qp.program import RIGID
from eqtr._methods.robust_sqp.subproblems import NEARLY_ACTIVE, Subproblems
from eqtr._model.curvature import Curvature
from eqtr._model.model import Model, Point
from eqtr._types import Vector

LENGTHS = (1.0, 1e-1, 1e-2, 1e-3)
LEAST_GAIN = 1e-7


def less_violated_neighbor(
    model: Model, curvature: Curvature, kkt: KKTSolver, here: Subproblems, leash: float
) -> Point | None:
    """A differentiated point, found along negative curvature or else in a general direction.

    `leash` bounds the move in the user's units.
    """
    x = here.point.x
    direction = _downward_curve(model, curvature, kkt, here)
    if direction is None:
        direction = scattered(model.n)
    longest = leash / max_norm(model.user_step(direction))
    direction = direction * min(longest, max(1.0, max_norm(x)) / max_norm(direction))
    for length in LENGTHS:
        for step in (length * direction, -length * direction):
            outward = np.where(step > 0, model.upper - x, x - model.lower) <= NEARLY_ACTIVE
            moved = x + np.where(outward, -step, step)
            trial = model.evaluate(np.minimum(np.maximum(moved, model.lower), model.upper))
            if (
                trial is not None
                and here.violation_at(trial) < (1 - LEAST_GAIN) * here.violation
                and model.differentiate(trial)
            ):
                return trial
    return None


def _downward_curve(
    model: Model, curvature: Curvature, kkt: KKTSolver, here: Subproblems
) -> Vector | None:
    if curvature.is_quasi_newton or not curvature.is_factorable:
        return None
    unit = here.excess / here.violation
    hessian = curvature.hessian(here.point, here.weights * unit, 0.0)
    size = 0.0 if hessian.lower is None else max_norm(hessian.lower.values)
    if size == 0:
        return None
    pressed = abs(here.jacobian.transpose_dot(unit)) > 1e-4 * here.violation  # on a bound
    jacobian = here.jacobian.scaled(1.0 * ((unit != 0) | model.equality), None)
    return negative_curvature(kkt, hessian, jacobian, RIGID * pressed, here.violation, 1e-7 * size)
