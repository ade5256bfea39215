"""What to do where a method is stuck off the constraints, which the papers assume away.

Trust-region steps on |c|^2 alone either bring the method to a better point to start again from,
or show that the violation is at a local minimum.
"""

import math
from collections.abc import Callable, Generator

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import empty_matrix
from eqtr._kernels.basics.vectors import dot, max_norm, norm
from eqtr._kernels.steps.steihaug import Reason, steihaug
from eqtr._linalg.curvature import scattered
from eqtr._linalg.projectors import make_projector
from eqtr._methods.equality.frame import Frame, is_negligible
from eqtr._methods.equality.leash import Leash
from eqtr._methods.equality.normal import Normal, gain
from eqtr._methods.equality.watch import Steps, until_stuck
from eqtr._methods.gauge import Errors, Gauge
from eqtr._methods.protocol import Iterate, Iterates, Start, Task
from eqtr._model.model import Model, Point
from eqtr._result import Status
from eqtr._types import Vector

RELIEF = 0.1  # the part of the violation at which the method starts again
FAR = 1e-3  # a rough violation from which the method would only be stuck again
STATIONARY = 1e-4  # the slope of the violation, over the terms that cancel in it
DIFFERENCE = 1e-6
PRODUCTS = 50
CRAWL = 8  # slow steps, after which undamped ones are tried; then twice as many
LEAP = 20  # the most undamped steps


def with_recovery(
    task: Task, start: Start, initial_radius: float | None, steps: Callable[[Frame], Steps]
) -> Iterates:
    gauge, leash = task.gauge, Leash(task.model, start.point, initial_radius)
    frame = Frame(task.model, task.algebra.projector(), start.point, leash)
    given = start.multipliers
    if given is None or not gauge.optimal(gauge.errors(start.point, given)):
        given = frame.multipliers
    yield Iterate(start.point, given)
    iterates = _take_turns(task, frame, steps)
    try:
        yield next(iterates)
    except StopIteration as end:
        return end.value
    leash.release()
    return (yield from iterates)


def _take_turns(task: Task, frame: Frame, steps: Callable[[Frame], Steps]) -> Iterates:
    gauge, goal = task.gauge, math.inf
    while True:
        point = yield from until_stuck(gauge, frame.point, steps(frame))
        if _is_feasible(gauge, point):
            return Status.STALLED
        if goal < norm(point.constraints) and gauge.feasible(_errors(gauge, point)):
            return Status.STALLED  # the rows all but hold, and a recovery has not helped
        # Each recovery must beat the last, so that it cannot take turns with the method for ever.
        goal = RELIEF * min(goal, norm(point.constraints))
        frame = yield from _reduce_violation(task, frame.at(point), goal)
        if frame.violation > goal and not _is_feasible(gauge, frame.point):
            return Status.INFEASIBLE if _is_least_violation(gauge, frame.point) else Status.STALLED
        task.curvature.forget()


def _errors(gauge: Gauge, point: Point) -> Errors:
    return gauge.errors(point, np.zeros(point.constraints.size))


def _is_feasible(gauge: Gauge, point: Point) -> bool:
    return _errors(gauge, point).violation <= gauge.tolerance


def _is_least_violation(gauge: Gauge, point: Point) -> bool:
    """Whether no relative change of a variable changes the violation to first order."""
    if gauge.feasible(_errors(gauge, point)):
        return False
    jacobian, residual = point.jacobian, point.constraints
    slope = abs(jacobian.transpose_dot(residual))
    terms = jacobian.magnitudes().transpose_dot(abs(residual))
    scale = terms + dot(residual, residual) / np.maximum(1.0, abs(point.x))
    return bool((slope <= STATIONARY * scale).all())


def _reduce_violation(task: Task, frame: Frame, goal: float) -> Generator[Iterate, None, Frame]:
    model, normal = task.model, Normal(task.algebra)
    # Each model has a radius of its own: in a narrow valley, Newton's holds much farther.
    slow, radii = False, dict.fromkeys((False, True), frame.first_radius())
    crawled, patience = 0, CRAWL
    while frame.violation > goal or _errors(task.gauge, frame.point).scaled_violation > FAR:
        point = frame.point
        # Gauss-Newton is the better model while the violation falls fast, and Newton's after that.
        trial, radius = _descend(task, frame, normal, radii[slow], newton=slow)
        radii[slow] = radius = radius if trial else frame.first_radius()
        if trial is None and not slow:
            slow, radii[True] = True, radius
            continue
        trial = trial or _probe(model, frame)
        crawled += slow
        if trial is None or crawled == patience:
            patience *= 2
            if path := _leap(model, frame, min(goal, RELIEF * frame.violation)):
                yield from path
                return frame.at(path[-1].point)
            frame = frame.at(point)
        if trial is None:
            break
        slow = norm(trial.constraints) > 0.9 * frame.violation
        frame = frame.at(trial)
        yield Iterate(
            trial, frame.multipliers, "restore", max_norm(trial.x - point.x), radius=radius
        )
    return frame


def _leap(model: Model, frame: Frame, goal: float) -> list[Iterate]:
    """Whole Newton steps on c, if they end below the goal, and otherwise none.

    They may climb out of a valley that a descent would follow for thousands of steps.
    """
    path = []
    for _ in range(LEAP):
        point, step = frame.point, frame.newton
        if is_negligible(step, point.x):
            break
        trial = frame.evaluate(point.x + step, any_violation=True)
        if trial is None or not model.differentiate(trial):
            break
        frame = frame.at(trial)
        path.append(Iterate(trial, frame.multipliers, "restore", max_norm(step)))
        if frame.violation <= goal:
            return path
    return []


def _descend(
    task: Task, frame: Frame, normal: Normal, radius: float, *, newton: bool
) -> tuple[Point | None, float]:
    """One trust-region step on |c|^2, and the next radius."""
    model, point = task.model, frame.point
    squares = dot(point.constraints, point.constraints)
    propose = _newton_steps(task, point, normal) if newton else None
    while True:
        proposal = propose(radius) if propose else None
        if proposal is None:
            step = normal.in_ball(frame, radius)
            proposal = step, gain(point, step)
        step, predicted = proposal
        if not predicted > 1e-14 * squares or is_negligible(step, point.x):
            return None, radius
        trial = frame.evaluate(point.x + step)
        ratio = _fall(squares, trial) / predicted
        if trial is not None and ratio < 0.75:
            bent = _bend(frame, step, trial)
            if _fall(squares, bent) > _fall(squares, trial):
                trial, ratio = bent, _fall(squares, bent) / predicted
        if trial is not None and ratio > 1e-4 and model.differentiate(trial):
            if ratio < 0.25:
                return trial, 0.5 * norm(step)
            return trial, max(radius, 2 * norm(step)) if ratio > 0.75 else radius
        radius = 0.25 * min(radius, norm(step))


def _newton_steps(
    task: Task, point: Point, normal: Normal
) -> Callable[[float], tuple[Vector, float] | None]:
    """For each radius, Newton's step on |c|^2 and the fall that it predicts."""
    curvature = task.curvature
    if curvature.is_quasi_newton:  # secants are slow to learn a narrow, curved valley
        bending = _bending(task.model, point)
    else:
        bending = curvature.hessian(point, point.constraints, 0.0)
    direct = task.algebra.may_factor and curvature.is_factorable and not curvature.is_quasi_newton
    slope = point.jacobian.transpose_dot(point.constraints)

    def propose(radius: float) -> tuple[Vector, float] | None:
        if direct:
            step = normal.second_order(point, bending, radius)
        else:
            step = _truncated_newton(point, bending, slope, radius)[0]
        if step is None:
            return None
        predicted = gain(point, step) - dot(step, bending.dot(step))
        return (step, predicted) if math.isfinite(predicted) else None

    return propose


def _fall(squares: float, trial: Point | None) -> float:
    return -math.inf if trial is None else squares - dot(trial.constraints, trial.constraints)


def _bend(frame: Frame, step: Vector, trial: Point) -> Point | None:
    point = frame.point
    excess = trial.constraints - point.constraints - point.jacobian.dot(step)
    correction = frame.projector.least_norm(-excess)
    return frame.evaluate(trial.x + correction) if 0 < norm(correction) < norm(step) else None


def _probe(model: Model, frame: Frame) -> Point | None:
    """Look for a fall that the model does not show: at a saddle, or where c is flat."""
    point = frame.point
    squares = dot(point.constraints, point.constraints)
    for direction in _saddle_direction(model, point), frame.projector.project(scattered(model.n)):
        if direction is None or not norm(direction) > 0:
            continue
        for length in frame.first_radius() / norm(direction) * 0.1 ** np.arange(4):
            for step in (length * direction, -length * direction):
                trial = frame.evaluate(point.x + step)
                if trial and _fall(squares, trial) > 1e-8 * squares and model.differentiate(trial):
                    return trial
    return None


def _saddle_direction(model: Model, point: Point) -> Vector | None:
    """Negative curvature of |c|^2."""
    step, reason = _truncated_newton(point, _bending(model, point), scattered(model.n), 1e30)
    return step if reason is Reason.NEGATIVE_CURVATURE else None


def _bending(model: Model, point: Point) -> Hessian:
    """The sum of each c times its Hessian, from differences of the Jacobian."""
    slope = point.jacobian.transpose_dot(point.constraints)

    def product(vector: Vector) -> Vector:
        length = DIFFERENCE * max(1.0, max_norm(point.x)) / (max_norm(vector) or 1.0)
        near = model.evaluate(point.x + length * vector)
        if near is None or not model.differentiate(near):
            return np.full(model.n, math.nan)
        return (near.jacobian.transpose_dot(point.constraints) - slope) / length

    return Hessian(model.n, product=product)


def _truncated_newton(
    point: Point, bending: Hessian, gradient: Vector, radius: float
) -> tuple[Vector, Reason]:
    """CG with the Hessian of |c|^2 / 2."""
    jacobian, size = point.jacobian, point.x.size
    hessian = Hessian(
        size, product=lambda v: bending.dot(v) + jacobian.transpose_dot(jacobian.dot(v))
    )
    everywhere = make_projector()
    everywhere.factor(empty_matrix(0, size))
    step, _, reason = steihaug(hessian, everywhere, gradient, radius, max_iterations=PRODUCTS)
    return step, reason
