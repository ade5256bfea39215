"""What to do where a method is stuck off the constraints, which the papers assume away.

Trust-region steps on |c|^2 alone either bring the method to a better point to start again from,
or show that the violation is at a local minimum.
"""

import math
from collections.abc import Callable, Generator

import numpy as np

from eqtr._check.gauge import Gauge
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import dot, max_norm, norm
from eqtr._kernels.check.optimality import Errors
from eqtr._kernels.steps.steihaug import Reason, steihaug
from eqtr._linalg.analysis import empty_matrix
from eqtr._linalg.curvature import scattered
from eqtr._linalg.projectors import make_projector
from eqtr._methods.equality.frame import Frame, is_negligible
from eqtr._methods.equality.normal import Normal, gain
from eqtr._methods.protocol import Iterate, Iterates, Start, Task
from eqtr._model.model import Model, Point
from eqtr._result import Status
from eqtr._types import Vector

Steps = Generator[Iterate, None, None]  # a method's iterations, which end when it can find no step

PATIENCE = 8  # iterations in which the violation hardly changes; twice as many once feasible
HARDLY = 0.05  # of the violation
RELIEF = 0.1  # the part of the violation at which the method starts again
STATIONARY = 1e-4  # the slope of the violation, over the terms that cancel in it
DIFFERENCE = 1e-6
PRODUCTS = 50


def with_recovery(task: Task, start: Start, steps: Callable[[Frame], Steps]) -> Iterates:
    gauge = task.gauge
    frame, goal = Frame(task.model, task.algebra.projector(), start.point), math.inf
    given = start.multipliers
    if given is None or not gauge.optimal(gauge.errors(start.point, given)):
        given = frame.multipliers
    yield Iterate(start.point, given)
    while True:
        point = yield from _until_stuck(gauge, frame, steps(frame))
        if _is_feasible(gauge, point):
            return Status.STALLED
        # Each recovery must beat the last, so that it cannot take turns with the method for ever.
        goal = RELIEF * min(goal, norm(point.constraints))
        frame = yield from _reduce_violation(task, frame.at(point), goal)
        if frame.violation > goal and not _is_feasible(gauge, frame.point):
            return Status.INFEASIBLE if _is_least_violation(gauge, frame.point) else Status.STALLED
        task.curvature.forget()


def _until_stuck(gauge: Gauge, frame: Frame, steps: Steps) -> Generator[Iterate, None, Point]:
    """Pass the method's iterates on, until it gives up or only marks time."""
    point, level, reach, waited = frame.point, frame.violation, 0.0, 0
    value, least_error, extent = point.objective, math.inf, 0.0
    for iterate in steps:
        point = iterate.point
        iterate.errors = errors = gauge.errors(point, iterate.multipliers)
        yield iterate
        violation, waited = norm(point.constraints), waited + 1
        extent = max(extent, max_norm(point.x))
        feasible = gauge.feasible(errors)
        if feasible:
            changed = abs(point.objective - value) > 1e-11 * abs(value)
            moving = changed and iterate.step_norm > 1e-9 * extent
        else:
            moving = abs(violation - level) > HARDLY * level or iterate.step_norm > 2 * reach
        if moving or errors.rough < 0.5 * least_error:
            level, reach, waited = violation, iterate.step_norm, 0
            value, least_error = point.objective, min(least_error, errors.rough)
        elif waited >= (2 * PATIENCE if feasible else PATIENCE):
            break
    return point


def _errors(gauge: Gauge, point: Point) -> Errors:
    return gauge.errors(point, np.zeros(point.constraints.size))


def _is_feasible(gauge: Gauge, point: Point) -> bool:
    return _errors(gauge, point).relative_violation <= gauge.tolerance


def _is_least_violation(gauge: Gauge, point: Point) -> bool:
    """Whether no relative change of a variable changes the violation to first order."""
    if gauge.feasible(_errors(gauge, point)):
        return False
    jacobian, residual = point.jacobian, point.constraints
    slope = abs(jacobian.transpose_dot(residual))
    terms = jacobian.with_values(abs(jacobian.values)).transpose_dot(abs(residual))
    scale = terms + dot(residual, residual) / np.maximum(1.0, abs(point.x))
    return bool((slope <= STATIONARY * scale).all())


def _reduce_violation(task: Task, frame: Frame, goal: float) -> Generator[Iterate, None, Frame]:
    model, curvature, normal = task.model, task.curvature, Normal(task.algebra)
    radius = frame.first_radius()
    exact = curvature.is_factorable and not curvature.is_quasi_newton and task.algebra.may_factor
    slow = False
    while frame.violation > goal:
        point = frame.point
        # Gauss-Newton is the better model while the violation falls fast, and Newton's after that.
        hessian = curvature.hessian(point, point.constraints, 0.0) if slow and exact else None
        trial, radius = _descend(model, frame, normal, hessian, radius)
        if trial is None and not slow:
            slow, radius = True, frame.first_radius()
            continue
        if trial is None:
            trial, radius = _probe(model, frame), frame.first_radius()
        if trial is None:
            break
        slow = norm(trial.constraints) > 0.9 * frame.violation
        frame = frame.at(trial)
        yield Iterate(
            trial, frame.multipliers, "restore", max_norm(trial.x - point.x), radius=radius
        )
    return frame


def _descend(
    model: Model, frame: Frame, normal: Normal, hessian: Hessian | None, radius: float
) -> tuple[Point | None, float]:
    """One trust-region step on |c|^2, and the next radius."""
    point = frame.point
    squares = dot(point.constraints, point.constraints)
    while True:
        step = None if hessian is None else normal.second_order(point, hessian, radius)
        if hessian is None or step is None:
            step = normal.in_ball(frame, radius)
            predicted = gain(point, step)
        else:
            predicted = gain(point, step) - dot(step, hessian.dot(step))
        if not predicted > 1e-14 * squares or is_negligible(step, point.x):
            return None, radius
        trial = model.evaluate(point.x + step)
        ratio = _fall(squares, trial) / predicted
        if trial is not None and ratio < 0.75:
            bent = _bend(model, frame, step, trial)
            if _fall(squares, bent) > _fall(squares, trial):
                trial, ratio = bent, _fall(squares, bent) / predicted
        if trial is not None and ratio > 1e-4 and model.differentiate(trial):
            if ratio < 0.25:
                return trial, 0.5 * norm(step)
            return trial, max(radius, 2 * norm(step)) if ratio > 0.75 else radius
        radius = 0.25 * min(radius, norm(step))


def _fall(squares: float, trial: Point | None) -> float:
    return -math.inf if trial is None else squares - dot(trial.constraints, trial.constraints)


def _bend(model: Model, frame: Frame, step: Vector, trial: Point) -> Point | None:
    point = frame.point
    excess = trial.constraints - point.constraints - point.jacobian.dot(step)
    correction = frame.projector.least_norm(-excess)
    return model.evaluate(trial.x + correction) if 0 < norm(correction) < norm(step) else None


def _probe(model: Model, frame: Frame) -> Point | None:
    """Look for a fall that the model does not show: at a saddle, or where c is flat."""
    point = frame.point
    squares = dot(point.constraints, point.constraints)
    for direction in _saddle_direction(model, point), frame.projector.project(scattered(model.n)):
        if direction is None or not norm(direction) > 0:
            continue
        for length in frame.first_radius() / norm(direction) * 0.1 ** np.arange(4):
            for step in (length * direction, -length * direction):
                trial = model.evaluate(point.x + step)
                if trial and _fall(squares, trial) > 1e-8 * squares and model.differentiate(trial):
                    return trial
    return None


def _saddle_direction(model: Model, point: Point) -> Vector | None:
    """Negative curvature of |c|^2, from CG on differences of its gradient."""
    slope = point.jacobian.transpose_dot(point.constraints)

    def product(vector: Vector) -> Vector:
        length = DIFFERENCE * max(1.0, max_norm(point.x)) / (max_norm(vector) or 1.0)
        near = model.evaluate(point.x + length * vector)
        if near is None or not model.differentiate(near):
            return np.full(model.n, math.nan)
        return (near.jacobian.transpose_dot(near.constraints) - slope) / length

    everywhere = make_projector()
    everywhere.factor(empty_matrix(0, model.n))
    curvature = Hessian(model.n, product=product)
    step, _, reason = steihaug(
        curvature, everywhere, scattered(model.n), 1e30, max_iterations=PRODUCTS
    )
    return step if reason is Reason.NEGATIVE_CURVATURE else None
