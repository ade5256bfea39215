"""Coleman, Liu and Yuan's Algorithm 2.1: a quadratic penalty, with steps along the constraints."""

import math
from functools import partial
from typing import NamedTuple

from eqtr._kernels.basics.vectors import dot, max_norm, norm
from eqtr._kernels.steps.subspace import subspace_step
from eqtr._methods.equality.normal import Normal
from eqtr._methods.equality.spaces import Subspaces, first_subspaces, is_negligible
from eqtr._methods.protocol import Iterate, Iterates, ScaledNLP, Start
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
    def __init__(self, nlp: ScaledNLP) -> None:
        super().__init__(nlp.algebra)
        self._curvature = nlp.curvature
        self.spaces: Subspaces | None = None

    def prepare(self, spaces: Subspaces) -> None:
        if self.spaces is not spaces:
            self.spaces = spaces
            self.reset(spaces.projector, self._curvature.hessian(spaces.point, spaces.multipliers))


def curved_penalty(nlp: ScaledNLP, start: Start, settings: Settings) -> Iterates:
    """Figure 1, with its two loops as one: each pass lowers mu if it may, then takes a step."""
    spaces, iterate = first_subspaces(nlp, start)
    yield iterate
    mu = max(FIRST_MU * AFTER_RESTORATION**start.restorations, LEAST_MU)
    model = nlp.model
    normal, tangential = Normal(nlp.algebra), _Tangential(nlp)
    radius = spaces.first_radius(settings.initial_radius)
    while True:
        before = spaces.point
        while mu > _least_mu(spaces) and _is_minimized(spaces, tangential, mu):
            mu = max(min(REDUCTION * mu, mu**1.2), _least_mu(spaces))

        kinds = []
        if spaces.violation > _envelope(spaces, mu) or mu <= _least_mu(spaces):
            moved = _normal_search(model, spaces, normal, mu)
            if moved is not None:
                spaces = spaces.at(moved)
                kinds.append("normal")
        moved = None
        if spaces.has_tangent_space:
            tangential.prepare(spaces)
            moved, kind, radius = _tangential_step(
                model, spaces, tangential, settings.curve, mu, radius
            )
        step = (moved or spaces.point).x - before.x
        if moved is not None:
            spaces = spaces.at(moved)
            kinds.append(kind)
        if kinds:
            kind = "+".join(kinds)
            yield Iterate(spaces.point, spaces.multipliers, kind, max_norm(step), mu, radius)
        elif mu > _least_mu(spaces) and spaces.violation <= _envelope(spaces, mu):
            mu *= REDUCTION  # rounding keeps (2.14a) from holding
        else:
            return Status.STALLED


def _penalty_change(spaces: Subspaces, trial: Point | None, mu: float) -> float:
    """Of f + |c|^2 / (2 mu)."""
    if trial is None:
        return math.inf
    before, after = spaces.point.constraints, trial.constraints
    return spaces.objective_change(trial) + dot(after - before, after + before) / (2 * mu)


def _noise(spaces: Subspaces, mu: float) -> float:
    return spaces.merit_noise((abs(spaces.point.constraints) + spaces.constraint_noise) / mu)


def _envelope(spaces: Subspaces, mu: float) -> float:
    return mu * max(norm(spaces.multipliers) / ENVELOPE, 1.0)


def _least_mu(spaces: Subspaces) -> float:
    """Below it, the envelope is thinner than the rounding of c."""
    return max(LEAST_MU, norm(spaces.constraint_noise) / _envelope(spaces, 1.0))


def _is_minimized(spaces: Subspaces, tangential: _Tangential, mu: float) -> bool:
    """The three tests (2.14). Theta starts and falls as mu does, so it is mu."""
    if norm(spaces.reduced_gradient) > math.sqrt(mu) or spaces.violation > _envelope(spaces, mu):
        return False
    if not spaces.has_tangent_space:
        return True
    if tangential.spaces is None:  # otherwise the last tangential step's curvature stands in
        tangential.prepare(spaces)
    return tangential.is_convex(max(mu, 1e-8))


def _normal_search(model: Model, spaces: Subspaces, normal: Normal, mu: float) -> Point | None:
    """Backtrack from the step (2.11) until (2.13) holds."""
    point, step, beta = spaces.point, spaces.newton, 1.0
    gradient = point.lagrangian_gradient(point.constraints / mu)
    noise = _noise(spaces, mu)
    while not is_negligible(step, point.x):
        slope = dot(gradient, step)
        if beta < 1 and not abs(slope) > noise:
            return None
        trial = spaces.evaluate(point.x + step) if slope < noise else None
        change = _penalty_change(spaces, trial, mu)
        if trial and change <= SUFFICIENT_DECREASE * slope + noise and model.differentiate(trial):
            return trial
        # The minimum of the parabola, within [tau 1, tau 2].
        cut = min(0.5, max(0.1, 0.5 * slope / (slope - change))) if change > slope else 0.5
        beta *= cut
        # So short a step means a nearly singular Jacobian, and a direction of little use.
        straight = beta >= SHORTEST_STRAIGHT
        step = cut * step if straight else normal.in_ball(spaces, cut * norm(step))
    return None


def _tangential_step(
    model: Model, spaces: Subspaces, tangential: Tangential, curve: str, mu: float, radius: float
) -> tuple[Point | None, str, float]:
    """Shrink the radius until a step passes. Returns its end, its kind and the next radius."""
    point, gradient = spaces.point, spaces.reduced_gradient
    noise, first = _noise(spaces, mu), radius
    while True:
        direction = tangential.direction(gradient, radius)
        step, predicted = subspace_step(  # (4.49)
            tangential.hessian, gradient, direction, gradient, radius
        )
        if is_negligible(step, point.x) or (radius < first and not predicted < -noise):
            return None, "", first
        kind, trial = "straight", spaces.evaluate(point.x + step)  # (4.52)
        ratio = reduction_ratio(_penalty_change(spaces, trial, mu), predicted, noise)
        if trial and (curve == "always" or (curve == "on-failure" and ratio < ACCEPTANCE)):
            # The point u(h) of (2.3) and (2.4), bent again while it misses the goal.
            bend = partial(spaces.corrected, linear=point.constraints, longest=2 * norm(step))
            change = partial(_penalty_change, spaces, mu=mu)
            bent = corrected(trial, bend, change, -math.inf, 1)
            if bent is not trial:
                bent = corrected(bent, bend, change, EXPANSION * predicted + noise, BENDS - 1)
            kind, trial = kind if bent is trial else "curved", bent
            ratio = reduction_ratio(_penalty_change(spaces, trial, mu), predicted, noise)
        if trial and ratio >= ACCEPTANCE and model.differentiate(trial):
            return trial, kind, max(radius, 2 * norm(step)) if ratio > EXPANSION else radius
        radius = min(radius, norm(step)) / 4
