"""Zhu's NTRA: a reduced-Hessian step and a correction, judged against recent l1 merit values."""

import math
from collections import deque
from functools import partial
from typing import NamedTuple

from eqtr._derivatives.quasi_newton import QuasiNewton
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import dot, max_norm, norm, sum_norm
from eqtr._methods.equality.normal import Normal
from eqtr._methods.equality.penalty import Penalty
from eqtr._methods.equality.spaces import Subspaces, first_subspaces, is_negligible
from eqtr._methods.protocol import Iterate, Iterates, ScaledNLP, Start
from eqtr._methods.trust_region.acceptance import corrected, reduction_ratio
from eqtr._methods.trust_region.cusp import Cusp
from eqtr._methods.trust_region.tangential import Tangential
from eqtr._model.model import Point
from eqtr._result import Status
from eqtr._types import Vector

ACCEPTANCE = 1e-4  # mu of (2.24)
EXPANSION = 0.25  # eta of (2.26)
REJECTION = 0.25  # r0
SHRINKING = 0.5  # r1
GROWTH = 3.0  # r2
MARGIN = 1e-2  # tau of (2.16)
SURPLUS = 1.2  # of the penalty over what is needed
LEAST_DAMPING = 0.1  # alpha of (2.9)


class Settings(NamedTuple):
    """The options of these names."""

    initial_radius: float | None
    correction: bool
    merit_memory: int


def nonmonotone(nlp: ScaledNLP, start: Start, settings: Settings) -> Iterates:
    spaces, iterate = first_subspaces(nlp, start)
    yield iterate
    model, curvature = nlp.model, nlp.curvature
    normal, tangential = Normal(nlp.algebra), Tangential(nlp.algebra)
    secants = None if curvature.is_known else _ReducedSecants(curvature.new_secants())
    radius = spaces.first_radius(settings.initial_radius)
    recent: deque[tuple[float, float]] = deque(maxlen=settings.merit_memory + 1)
    weight, cusp = Penalty(0.0), Cusp(nlp.measure)
    while True:
        point = spaces.point
        recent.append((point.objective, sum_norm(point.constraints)))
        _follow_multipliers(weight, max_norm(spaces.multipliers))
        hessian = secants.hessian() if secants else spaces.hessian(curvature, spaces.multipliers)
        if spaces.has_tangent_space:
            tangential.reset(spaces.projector, hessian)
        while True:  # step 1
            step = across = 0 * point.x if cusp.active else _normal_step(spaces, normal, radius)
            linear = point.constraints + point.jacobian.dot(across)  # (1 - alpha) c
            fall = recent[-1][1] - sum_norm(linear)
            change = dot(point.gradient, across)
            gradient = spaces.reduced_gradient
            if not secants:
                product = hessian.dot(across)
                change += 0.5 * dot(across, product)
                gradient = spaces.projector.project(gradient + product)
            if spaces.has_tangent_space:
                along = tangential.in_ball(gradient, radius)
                step, change = across + along, change + tangential.value(gradient, along)
            if is_negligible(step, point.x):  # step 2
                return Status.STALLED
            if fall > 0:
                weight.raise_to(SURPLUS * change / fall)
            penalty = weight.value

            kind, trial = "reduced", spaces.evaluate(point.x + step)  # step 3
            if trial and settings.correction:
                correct = partial(spaces.corrected, linear=linear, longest=2 * norm(step))  # (2.11)
                better = corrected(
                    trial, correct, partial(_merit, spaces, penalty=penalty), -math.inf, 1
                )
                kind, trial = kind if better is trial else "corrected", better
            predicted = change - penalty * fall  # (2.18)
            reference = max(
                value - point.objective + penalty * violation for value, violation in recent
            )  # (2.19)
            merit, noise = _merit(spaces, trial, penalty), spaces.merit_noise(penalty)
            size = min(radius, norm(step))
            relaxed = reduction_ratio(merit - reference, predicted, noise)  # epsilon of (2.23)
            if trial and relaxed >= ACCEPTANCE and model.differentiate(trial):  # step 4
                break
            radius = REJECTION * size  # (2.29)

        ratio = reduction_ratio(merit - penalty * recent[-1][1], predicted, noise)  # eta of (2.23)
        if ratio >= EXPANSION:
            radius = max(radius, (GROWTH if ratio > 0.75 else 1.0) * size)
        else:
            radius = SHRINKING * size
        spaces = spaces.at(trial)
        if secants:
            secants.update(point, spaces)  # step 5
        length = max_norm(trial.x - point.x)
        yield (iterate := Iterate(trial, spaces.multipliers, kind, length, penalty, radius))
        cusp.note(iterate.errors, spaces.violation)


def _merit(spaces: Subspaces, trial: Point | None, penalty: float) -> float:
    """(2.14), less f at the subspaces' point."""
    if trial is None:
        return math.inf
    return spaces.objective_change(trial) + penalty * sum_norm(trial.constraints)


def _follow_multipliers(weight: Penalty, largest: float) -> None:
    """(2.16). A penalty that the multipliers have left far behind comes down."""
    least = largest + MARGIN
    if weight.value < least:
        weight.raise_to(max(weight.value, SURPLUS * largest) + MARGIN)
    elif weight.value > 4 * least:
        weight.lower_to(max(2 * least, 0.1 * weight.value))


def _normal_step(spaces: Subspaces, normal: Normal, radius: float) -> Vector:
    """(2.8) and (2.9), with the step's own length in place of the paper's bound on it."""
    point, length = spaces.point, norm(spaces.newton)
    damped = spaces.newton if length <= radius else radius / length * spaces.newton
    if radius >= LEAST_DAMPING * length:
        return damped
    # Such heavy damping means a nearly singular Jacobian, and a direction of little use.
    steps = damped, normal.in_ball(spaces, radius)
    return min(steps, key=lambda step: sum_norm(point.constraints + point.jacobian.dot(step)))


class _ReducedSecants:
    """Z B Z', updated from pairs that are projected onto the tangent space."""

    def __init__(self, matrix: QuasiNewton) -> None:
        self._matrix = matrix

    def hessian(self) -> Hessian:
        return self._matrix.hessian()

    def update(self, last: Point, spaces: Subspaces) -> None:
        point, project = spaces.point, spaces.projector.project
        step = point.x - last.x
        along = project(step)
        # Nocedal and Overton's test: a mostly normal step says little about the reduced Hessian.
        if norm(along) > 0.1 * norm(step):
            change = spaces.reduced_gradient - project(last.lagrangian_gradient(spaces.multipliers))
            self._matrix.update(along, change)
