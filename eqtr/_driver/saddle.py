"""Tell a minimum from a saddle point or a maximum, and find the way down from those."""

import numpy as np

from eqtr._kernels.hessian import Hessian
from eqtr._kernels.sparse import SparseMatrix
from eqtr._kernels.steihaug import Reason, steihaug
from eqtr._kernels.vectors import dot, max_norm
from eqtr._linalg.curvature import negative_curvature, scattered
from eqtr._model.model import Model, Point
from eqtr._model.slack_form import SlackForm
from eqtr._types import Mask, Vector

ON_BOUND = 1e-6
PRODUCTS = 50  # spent looking for negative curvature in a Hessian that cannot be factorised


def descent_from(model: Model, point: Point, multipliers: Vector) -> Point | None:
    """A nearby point with a lower Lagrangian, if the exact Hessian shows one."""
    if not model.sampler.evaluator.hessian_is_exact or model.n == 0:
        return None
    form = SlackForm(model)
    hessian = form.hessian(point, multipliers)
    if hessian.lower is not None and hessian.lower.dominance() >= 0:
        return None
    jacobian = form.jacobian(point)
    variables = form.variables(point)
    force = abs(form.pad(point.gradient) + jacobian.transpose_dot(multipliers))
    gap = np.minimum(variables - form.lower, form.upper - variables)
    pressed = force > np.maximum(gap, ON_BOUND)
    touching = pressed | (gap <= ON_BOUND * np.maximum(1.0, abs(variables)))
    # A bound without a multiplier may be left, but a direction that crosses one is of no use.
    for held in (pressed, touching) if (touching != pressed).any() else (pressed,):
        direction = _direction(model, hessian, jacobian, held)
        if direction is None:
            return None
        for sign in (1.0, -1.0):
            lower = _descend(form, point, multipliers, hessian, sign * direction)
            if lower is not None:
                return lower
    return None


def _direction(model: Model, hessian: Hessian, jacobian: SparseMatrix, held: Mask) -> Vector | None:
    if hessian.lower is not None and model.options.step != "cg":
        size = max_norm(hessian.lower.values)
        kkt = model.algebra.kkt_solver()
        # Enough to keep the pivots of dependent rows above rounding, whatever their scale.
        rows = jacobian.row_maxima()
        softness = 1e-11 * np.where(rows > 0, rows, 1.0) ** 2 / size
        return negative_curvature(kkt, hessian, jacobian, 1e14 * size * held, softness, 1e-7 * size)
    free = 1.0 * ~held
    projector = model.algebra.projector(model.options.projector)
    projector.factor(jacobian.scaled(None, free))
    start = scattered(free.size) * free
    step, _, reason = steihaug(
        hessian.scaled(free), projector, start, 1e30, max_iterations=PRODUCTS
    )
    return step * free / max_norm(step) if reason is Reason.NEGATIVE_CURVATURE else None


def _descend(
    form: SlackForm, point: Point, multipliers: Vector, hessian: Hessian, direction: Vector
) -> Point | None:
    model, variables = form.model, form.variables(point)
    direction = direction / max_norm(direction)
    curvature = dot(direction, hessian.dot(direction))
    before = point.objective + dot(multipliers, point.constraints)
    for length in max(1.0, max_norm(point.x)) * 0.1 ** np.arange(1, 5):
        step = length * direction
        moved = np.minimum(np.maximum(variables + step, form.lower), form.upper)
        expected = 0.5 * length**2 * curvature
        if max_norm(moved - variables - step) > 1e-3 * length or expected > -1e-12 * abs(before):
            continue
        trial = model.evaluate(moved[: model.n])
        if trial is None:
            continue
        change = trial.objective + dot(multipliers, trial.constraints) - before
        if 2 * expected <= change <= 0.5 * expected and model.differentiate(trial):
            return trial
    return None
