"""The normal and the tangent space at a point: the papers' Y and Z, which are never formed."""

import math
from functools import cached_property

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import all_finite, dot, max_norm, norm, sum_norm
from eqtr._kernels.qr.projector import Projector
from eqtr._methods.protocol import Iterate, ScaledNLP, Start
from eqtr._methods.trust_region.tangential import default_radius
from eqtr._model.curvature import Curvature
from eqtr._model.model import Model, Point
from eqtr._types import EPSILON, NOISE, Vector

CANCELLATION = 1e-9  # the largest relative error of f that is put down to rounding
TINY_STEP = 1e-6
CEILING = 1e4  # times the first violation; far from the constraints, a merit may be unbounded


class Subspaces:
    """All those of a solve share one projector, so only the newest may be used."""

    def __init__(self, model: Model, projector: Projector, point: Point, ceiling: float) -> None:
        self._model, self.projector, self.point, self._ceiling = model, projector, point, ceiling
        self.projector.factor(point.jacobian)
        self.multipliers = self.projector.multipliers(point.gradient)  # least squares
        self.violation = norm(point.constraints)
        self.has_tangent_space = model.m < model.n or self.projector.rank < model.n

    def at(self, point: Point) -> "Subspaces":
        return Subspaces(self._model, self.projector, point, self._ceiling)

    def evaluate(self, x: Vector) -> Point | None:
        """None where the functions are undefined, or the violation is above its ceiling."""
        trial = self._model.evaluate(x)
        return trial if trial and norm(trial.constraints) <= self._ceiling else None

    def corrected(self, trial: Point, linear: Vector, longest: float) -> Point | None:
        """The trial, moved back to these values of the constraints by the least step."""
        excess, point = linear - trial.constraints, self.point
        terms = point.jacobian.magnitudes().dot(abs(point.x) + abs(trial.x - point.x))
        if max_norm(excess) <= NOISE * max_norm(terms):
            return None
        back = self.projector.least_norm(excess)
        fits = norm(back) < longest and not is_negligible(back, trial.x)
        return self.evaluate(trial.x + back) if fits else None

    def hessian(self, curvature: Curvature, multipliers: Vector) -> Hessian:
        """A square system with no objective has no use for the true one."""
        if self.has_tangent_space or max_norm(self.point.gradient) or max_norm(multipliers):
            return curvature.hessian(self.point, multipliers)
        return Hessian(self._model.n)

    @cached_property
    def reduced_gradient(self) -> Vector:
        """Z Z'g."""
        return self.projector.project(self.point.gradient)

    @cached_property
    def newton(self) -> Vector:
        """The shortest step to the linearised constraints, -Y inv(R') c."""
        return self.projector.least_norm(-self.point.constraints)

    @cached_property
    def constraint_noise(self) -> Vector:
        """How far rounding x alone moves each constraint."""
        jacobian = self.point.jacobian
        return EPSILON * jacobian.magnitudes().dot(abs(self.point.x))

    @cached_property
    def _objective_size(self) -> float:
        point = self.point
        return 1 + abs(point.objective) + dot(abs(point.gradient), abs(point.x))

    def merit_noise(self, weights: Vector | float) -> float:
        """The rounding error of f + weights'c."""
        weighted = sum_norm(weights * self.constraint_noise)
        return NOISE * (self._objective_size + weighted / EPSILON)

    def objective_change(self, trial: Point) -> float:
        """f there less f here. Over a tiny step the slopes tell it better, since f may cancel."""
        point = self.point
        change, step = trial.objective - point.objective, trial.x - point.x
        if abs(change - dot(point.gradient, step)) > CANCELLATION * self._objective_size:
            return change
        if max_norm(step) > TINY_STEP * max_norm(point.x) or not self._model.differentiate(trial):
            return change
        return 0.5 * (dot(point.gradient, step) + dot(trial.gradient, step))

    def first_radius(self, given: float | None) -> float:
        """A unit step in a tenth of the variables, or the size of x if that is more.

        A square system has nothing to weigh against its Newton step, so that is tried first.
        """
        x = self.point.x
        whole = 1.01 * norm(self.newton) if self._model.m == x.size else 0.0
        whole = whole if whole < math.inf else 0.0
        usual = max(default_radius(x.size), norm(x), whole)
        return self._model.scaled_length(given) if given else usual


def first_subspaces(nlp: ScaledNLP, start: Start) -> tuple[Subspaces, Iterate]:
    point, measure, given = start.point, nlp.measure, start.multipliers
    ceiling = min(start.ceiling, CEILING * max(1.0, norm(point.constraints)))
    spaces = Subspaces(nlp.model, nlp.algebra.projector(), point, ceiling)
    if given is None or not measure.optimal(measure.errors(point, given)):
        given = spaces.multipliers
    return spaces, Iterate(point, given, "" if start.restorations else "start")


def is_negligible(step: Vector, x: Vector) -> bool:
    """Whether the step is lost in the rounding of x, or is not finite."""
    return not (all_finite(step) and (abs(step) > EPSILON * (abs(x) + EPSILON)).any())
