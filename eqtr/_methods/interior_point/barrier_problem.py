"""The barrier problem (1.2), and its primal-dual iterates."""

import math

from eqtr._kernels.barrier.box import Box
from eqtr._kernels.barrier.elastic import regularised_rows
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import (
    axpy,
    equal,
    filled,
    joined,
    minimum,
    norm,
    sum_norm,
    taken,
    times,
)
from eqtr._linalg.kkt import KKTSolver
from eqtr._methods.interior_point.constants import (
    BOUNDARY_FRACTION,
    ELASTICITY,
    NEAR,
    RELAXATION,
    RELAXATION_PER_MU,
    ROUNDING,
    RULES,
    SLACK_SHARE,
    TOLERANCE_SHARE,
)
from eqtr._methods.measure import ErrorMeasure, Errors
from eqtr._methods.protocol import ScaledNLP
from eqtr._model.model import Model, Point
from eqtr._model.slack_form import SlackForm
from eqtr._types import NOISE, Vector


class BarrierPoint:
    """Variables (x, s), strictly inside their bounds. Derivatives come with `differentiate`."""

    violation: float
    gradient: Vector
    jacobian: SparseMatrix
    multipliers: Vector  # of the constraints
    lagrangian_gradient: Vector  # without the bounds' terms
    duals: Vector  # of the bounds, one for each gap

    def __init__(
        self, point: Point, variables: Vector, gaps: Vector, residual: Vector, log_barrier: float
    ) -> None:
        self.point, self.variables, self.gaps = point, variables, gaps
        self.residual, self.violation = residual, sum_norm(residual)
        self.log_barrier = log_barrier

    def value(self, mu: float) -> float:
        """The barrier function (1.8)."""
        return self.point.objective + mu * self.log_barrier

    def merit(self, mu: float, penalty: float) -> float:
        """(2.2)."""
        return self.value(mu) + penalty * norm(self.residual)

    def merit_noise(self, mu: float, penalty: float) -> float:
        terms = 1 + abs(self.merit(mu, penalty)) + penalty * norm(self.variables)
        return NOISE * terms

    def set_multipliers(self, multipliers: Vector) -> None:
        self.multipliers = multipliers
        self.lagrangian_gradient = self.jacobian.transpose_dot(multipliers, self.gradient)


class Step:
    def __init__(
        self, position: BarrierPoint, kind: str, norm: float, radius: float = math.nan
    ) -> None:
        self.position, self.kind, self.norm, self.radius = position, kind, norm, radius


class BarrierProblem:
    model: Model
    kkt: KKTSolver
    box: Box
    measure: ErrorMeasure
    square: bool
    _relaxation: float

    def __init__(self, nlp: ScaledNLP, *, reset_slacks: bool = True) -> None:
        self.model, self.curvature, self.measure, self.algebra = nlp
        model = nlp.model
        self.form = form = SlackForm(model, nlp.curvature)
        self.kkt = nlp.algebra.kkt_solver()
        kept = model.kept
        self._resets: bool = form.slacks > 0 and (reset_slacks or kept is not None)
        self._relaxation = min(nlp.measure.tolerance * TOLERANCE_SHARE, RELAXATION)
        # The paper resets a slack only to gain room. The curvature of an inequality that is far
        # from active then counts as violation, and holds every step back.
        self._shares = filled(form.slacks, SLACK_SHARE if reset_slacks else 1.0)
        relaxations = filled(form.slacks, self._relaxation)
        if kept is not None:
            self._shares[kept[form.rows]] = relaxations[kept[form.rows]] = 0.0
        self._relax(relaxations)
        self._widths: Vector | None = None
        self.square = model.m - form.slacks == model.n  # its equalities leave no freedom
        if model.m - form.slacks < model.n:
            self.make_elastic()

    def make_elastic(self) -> None:
        model = self.model
        if self.box.count and model.m > self.form.slacks and RULES.elastic_equalities:
            self._widths = times(ELASTICITY, minimum(self.measure.row_sizes, 1.0))
            self._widths[self.form.rows] = 0.0

    def regularised_rows(self, here: BarrierPoint, mu: float) -> tuple[Vector | float, Vector]:
        """Each row's dual regularisation, and the change that it still needs.

        Where equalities and bounds leave no interior, it makes one, and keeps the
        multipliers finite.
        """
        if self._widths is None:
            return 0.0, times(-1.0, here.residual)
        return regularised_rows(self._widths, mu, here.multipliers, here.residual)

    def _relax(self, relaxations: Vector) -> None:
        self._relaxations, self.lower, self.upper = relaxations, self.form.lower, self.form.upper
        if relaxations.size:
            whole = joined(0.0, self.model.n, relaxations, relaxations.size)
            self.lower, self.upper = axpy(self.lower, -1, whole), axpy(self.upper, 1, whole)
        self.box = Box(self.lower, self.upper)

    def tighten_relaxation(self, here: BarrierPoint, errors: Errors, mu: float) -> None:
        """Near the end, a small row gets a relaxation to match. The gaps stay as they are."""
        form, box = self.form, self.box
        if not form.slacks or errors.scaled > NEAR:
            return
        sizes = minimum(taken(self.measure.row_scales(errors), form.rows), 1.0)
        wanted = minimum(times(self._relaxation, sizes), RELAXATION_PER_MU * mu)
        if equal(self._relaxations, minimum(self._relaxations, times(2.0, wanted))):
            return
        self._relax(minimum(self._relaxations, wanted))
        here.variables = self.box.following(box, here.variables, here.gaps, self.model.n)
        here.residual = form.residual(here.point, here.variables)
        here.violation = sum_norm(here.residual)

    def position(self, point: Point, variables: Vector, gaps: Vector) -> BarrierPoint:
        """Takes over `variables` and `gaps`."""
        if self._resets:
            values = taken(point.constraints, self.form.rows)
            self.box.reset_slacks(variables, gaps, values, self._shares)
        residual = self.form.residual(point, variables)
        return BarrierPoint(point, variables, gaps, residual, self.box.value(gaps))

    def advance(
        self, origin: BarrierPoint, step: Vector, length: float = 1.0
    ) -> BarrierPoint | None:
        """The position after a step, or None where the functions are undefined."""
        variables, gaps = self.box.advance(origin.variables, origin.gaps, step, length)
        point = self.model.evaluate(variables[: self.model.n] if self.form.slacks else variables)
        return None if point is None else self.position(point, variables, gaps)

    def advance_inside(self, origin: BarrierPoint, step: Vector, mu: float) -> BarrierPoint | None:
        """The same, cut short by the fraction to the boundary."""
        length = self.box.longest_step(origin.gaps, step, boundary_fraction(mu))
        return self.advance(origin, step, length)

    def differentiate(self, position: BarrierPoint) -> bool:
        if not self.model.differentiate(position.point):
            return False
        position.gradient = self.form.pad(position.point.gradient)
        position.jacobian = self.form.jacobian(position.point)
        return True


def boundary_fraction(mu: float) -> float:
    """The tau of (1.16). It tends to one, or convergence would be linear."""
    return min(max(BOUNDARY_FRACTION, 1 - mu), 1 - ROUNDING)
