"""Coleman, Liu and Yuan's Algorithm 2.1: a quadratic penalty, with steps along the constraints."""

import math
from functools import partial
from typing import NamedTuple

from eqtr._kernels.basics.vectors import dot, max_norm, norm
from eqtr._kernels.steps.subspace import subspace_step
from eqtr._methods.equality.frame import Frame, first_frame, is_negligible
from eqtr._methods.equality.normal import Normal
from eqtr._methods.protocol import Iterate, Iterates, Start, Task
from eqtr._methods.trust_region.acceptance import corrected, reduction_ratio
from eqtr._methods.trust_region.tangential import Tangential
from eqtr._model.model import Model, Point
from eqtr._result import Status

FIRST_MU, LEAST_MU = 1e-4, 1e-30
AFTER_RESTORATION = 1e-2  # of the first mu before it, which would lead back to the same point
SUFFICIENT_DECREASE = 1e-4  # sigma in (2.13)
ENVELOPE = 0.25  # sigma in (2.14); below 1/2, the whole normal step lowers the penalty function
REDUCTION = 0.1  # rho
ACCEPTANCE = 0.01  # eta 1
EXPANSION = 0.75  # eta 2
SHORTEST_STRAIGHT = 0.1  # the least beta
BENDS = 4


class Settings(NamedTuple):
    """The options of these names."""

    initial_radius: float | None
    curve: str


class _Tangential(Tangential):
    def __init__(self, task: Task) -> None:
        super().__init__(task.algebra)
        self._curvature = task.curvature
        self.frame: Frame | None = None

    def prepare(self, frame: Frame) -> None:
        if self.frame is not frame:
            self.frame = frame
            self.reset(frame.projector, self._curvature.hessian(frame.point, frame.multipliers))


def curved_penalty(task: Task, start: Start, settings: Settings) -> Iterates:
    """Figure 1, with its two loops as one: each pass lowers mu if it may, then takes a step."""
    frame, iterate = first_frame(task, start)
    yield iterate
    mu = max(FIRST_MU * AFTER_RESTORATION**start.restorations, LEAST_MU)
    model = task.model
    normal, tangential = Normal(task.algebra), _Tangential(task)
    radius = frame.first_radius(settings.initial_radius)
    while True:
        before = frame.point
        while mu > _least_mu(frame) and _is_minimized(frame, tangential, mu):
            mu = max(min(REDUCTION * mu, mu**1.2), _least_mu(frame))

        kinds = []
        if frame.violation > _envelope(frame, mu) or mu <= _least_mu(frame):
            moved = _normal_search(model, frame, normal, mu)
            if moved is not None:
                frame = frame.at(moved)
                kinds.append("normal")
        moved = None
        if frame.has_tangent_space:
            tangential.prepare(frame)
            moved, kind, radius = _tangential_step(
                model, frame, tangential, settings.curve, mu, radius
            )
        step = (moved or frame.point).x - before.x
        if moved is not None:
            frame = frame.at(moved)
            kinds.append(kind)
        if kinds:
            kind = "+".join(kinds)
            yield Iterate(frame.point, frame.multipliers, kind, max_norm(step), mu, radius)
        elif mu > _least_mu(frame) and frame.violation <= _envelope(frame, mu):
            mu *= REDUCTION  # rounding keeps (2.14a) from holding
        else:
            return Status.STALLED


def _penalty_change(frame: Frame, trial: Point | None, mu: float) -> float:
    """Of f + |c|^2 / (2 mu)."""
    if trial is None:
        return math.inf
    before, after = frame.point.constraints, trial.constraints
    return frame.objective_change(trial) + dot(after - before, after + before) / (2 * mu)


def _noise(frame: Frame, mu: float) -> float:
    return frame.merit_noise((abs(frame.point.constraints) + frame.constraint_noise) / mu)


def _envelope(frame: Frame, mu: float) -> float:
    return mu * max(norm(frame.multipliers) / ENVELOPE, 1.0)


def _least_mu(frame: Frame) -> float:
    """Below it, the envelope is thinner than the rounding of c."""
    return max(LEAST_MU, norm(frame.constraint_noise) / _envelope(frame, 1.0))


def _is_minimized(frame: Frame, tangential: _Tangential, mu: float) -> bool:
    """The three tests (2.14). Theta starts and falls as mu does, so it is mu."""
    if norm(frame.reduced_gradient) > math.sqrt(mu) or frame.violation > _envelope(frame, mu):
        return False
    if not frame.has_tangent_space:
        return True
    if tangential.frame is None:  # otherwise the last tangential step's curvature stands in
        tangential.prepare(frame)
    return tangential.is_convex(max(mu, 1e-8))


def _normal_search(model: Model, frame: Frame, normal: Normal, mu: float) -> Point | None:
    """Backtrack from the step (2.11) until (2.13) holds."""
    point, step, beta = frame.point, frame.newton, 1.0
    gradient = point.lagrangian_gradient(point.constraints / mu)
    noise = _noise(frame, mu)
    while not is_negligible(step, point.x):
        slope = dot(gradient, step)
        if beta < 1 and not abs(slope) > noise:
            return None
        trial = frame.evaluate(point.x + step) if slope < noise else None
        change = _penalty_change(frame, trial, mu)
        if trial and change <= SUFFICIENT_DECREASE * slope + noise and model.differentiate(trial):
            return trial
        # The minimum of the parabola, within [tau 1, tau 2].
        cut = min(0.5, max(0.1, 0.5 * slope / (slope - change))) if change > slope else 0.5
        beta *= cut
        # So short a step means a nearly singular Jacobian, and a direction of little use.
        straight = beta >= SHORTEST_STRAIGHT
        step = cut * step if straight else normal.in_ball(frame, cut * norm(step))
    return None


def _tangential_step(
    model: Model, frame: Frame, tangential: Tangential, curve: str, mu: float, radius: float
) -> tuple[Point | None, str, float]:
    """Shrink the radius until a step passes. Returns its end, its kind and the next radius."""
    point, gradient = frame.point, frame.reduced_gradient
    noise, first = _noise(frame, mu), radius
    while True:
        direction = tangential.direction(gradient, radius)
        step, predicted = subspace_step(  # (4.49)
            tangential.hessian, gradient, direction, gradient, radius
        )
        if is_negligible(step, point.x) or (radius < first and not predicted < -noise):
            return None, "", first
        kind, trial = "straight", frame.evaluate(point.x + step)  # (4.52)
        ratio = reduction_ratio(_penalty_change(frame, trial, mu), predicted, noise)
        if trial and (curve == "always" or (curve == "on-failure" and ratio < ACCEPTANCE)):
            # The point u(h) of (2.3) and (2.4), bent again while it misses the goal.
            bend = partial(frame.corrected, linear=point.constraints, longest=2 * norm(step))
            change = partial(_penalty_change, frame, mu=mu)
            bent = corrected(trial, bend, change, -math.inf, 1)
            if bent is not trial:
                bent = corrected(bent, bend, change, EXPANSION * predicted + noise, BENDS - 1)
            kind, trial = kind if bent is trial else "curved", bent
            ratio = reduction_ratio(_penalty_change(frame, trial, mu), predicted, noise)
        if trial and ratio >= ACCEPTANCE and model.differentiate(trial):
            return trial, kind, max(radius, 2 * norm(step)) if ratio > EXPANSION else radius
        radius = min(radius, norm(step)) / 4
