"""The first iterate: inside the bounds, with least-squares multipliers."""

import numpy as np

from eqtr._kernels.basics.bounds import pushed_inside
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import axpy, filled, max_norm, times
from eqtr._linalg.kkt import Inertia, KKTSolver
from eqtr._methods.interior_point.barrier_problem import BarrierPoint, BarrierProblem
from eqtr._methods.interior_point.constants import (
    DUAL_REGULARISATION,
    LARGEST_FIRST_MULTIPLIER,
    PUSH,
    PUSHES,
)
from eqtr._methods.interior_point.settings import Settings
from eqtr._methods.protocol import Start
from eqtr._model.model import Point
from eqtr._types import Vector


def first_position(problem: BarrierProblem, start: Start, settings: Settings) -> BarrierPoint:
    here = interior_position(problem, start.point, min(PUSH, settings.radius or 1.0))
    here.duals = filled(here.gaps.size, 1.0)
    if start.multipliers is not None:
        here.set_multipliers(start.multipliers)
    elif settings.direct:
        here.set_multipliers(first_multipliers(problem, here))
    return here


def interior_position(problem: BarrierProblem, point: Point, push: float) -> BarrierPoint:
    """Push the point off its bounds, as far as the functions stay defined."""
    model, form, box = problem.model, problem.form, problem.box
    for attempt in range(PUSHES):
        x = pushed_inside(point.x, model.lower, model.upper, push * PUSH**attempt)
        if x is point.x:
            break
        moved = model.evaluate(x)
        if moved is not None and model.differentiate(moved):
            point = moved
            break
    variables = form.variables(point)
    if form.slacks:
        slacks = slice(model.n, None)
        variables[slacks] = pushed_inside(
            variables[slacks], problem.lower[slacks], problem.upper[slacks], push
        )
    gaps = box.gaps(variables, 1e-20)
    position = problem.position(point, variables, gaps)
    problem.differentiate(position)
    return position


def least_squares_multipliers(
    problem: BarrierProblem,
    kkt: KKTSolver | None,
    position: BarrierPoint,
    gradient: Vector,
    weights: Vector | float = 1.0,
) -> Vector:
    """The y that minimises |gradient + J'y|, with each entry's square divided by its weight."""
    model, jacobian = problem.model, position.jacobian
    nothing = filled(model.m, 0.0)
    if model.m == 0 or max_norm(gradient) == 0:
        return nothing
    if kkt is None:
        scale = np.broadcast_to(weights, gradient.shape) ** -0.5
        projector = problem.algebra.projector()
        projector.factor(jacobian.scaled(None, scale))
        return projector.multipliers(gradient * scale)
    # An empty Hessian on the real one's pattern shares its analysis.
    empty = Hessian(problem.form.size, problem.form.hessian_pattern(position.point))
    for dual_shift in (0.0, DUAL_REGULARISATION):
        if kkt.factor(empty, jacobian, weights, dual_shift) is Inertia.CORRECT:
            solution = kkt.solve(times(-1.0, gradient), nothing)
            if solution is not None:
                return solution[1]
    return nothing


def first_multipliers(problem: BarrierProblem, position: BarrierPoint) -> Vector:
    box, gradient = problem.box, position.gradient
    if box.count:
        gradient = axpy(gradient, 1.0, box.bound_multipliers(position.duals))
    estimate = least_squares_multipliers(problem, problem.kkt, position, gradient)
    problem.kkt.free_matrix()
    return estimate if max_norm(estimate) <= LARGEST_FIRST_MULTIPLIER else np.zeros_like(estimate)
