"""The barrier problem (1.2), and its primal-dual iterates."""

import numpy as np

from eqtr._kernels.barrier.box import Box
from eqtr._kernels.barrier.elastic import give_way
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import (
    at_most,
    equal,
    filled,
    joined,
    stepped,
    sum_norm,
    taken,
    times,
)
from eqtr._linalg.kkt import KKTSolver
from eqtr._methods.gauge import Errors, Gauge
from eqtr._methods.protocol import Task
from eqtr._model.model import Model, Point
from eqtr._model.slack_form import SlackForm
from eqtr._types import Vector

# The paper resets a slack only to gain room. The curvature of an inequality that is far from
# active then counts as violation, and holds every step back.
SLACK_SHARE = 0.3
ELASTICITY = 1e-3  # the most that an equality gives way, over its size and the barrier weight
FIRST_MARGIN = 1e-6  # until the barrier weight is below it
WIDEST = 100.0  # times the barrier weight, which falls on if the solve is asked for more
RELAXATION = 0.1  # of the tolerance: slacks may pass their bounds by this, to have an interior


class Position:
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

    def value(self, barrier: float) -> float:
        """The barrier function (1.8)."""
        return self.point.objective + barrier * self.log_barrier

    def set_multipliers(self, multipliers: Vector) -> None:
        self.multipliers = multipliers
        self.lagrangian_gradient = self.jacobian.transpose_dot(multipliers, self.gradient)


class Step:
    def __init__(self, position: Position, kind: str, norm: float) -> None:
        self.position, self.kind, self.norm = position, kind, norm


class BarrierProblem:
    model: Model
    kkt: KKTSolver
    box: Box
    gauge: Gauge
    square: bool
    _relaxation: float

    def __init__(self, task: Task, *, reset_slacks: bool = True) -> None:
        self.model, self.curvature, self.gauge, self.algebra = task
        model = task.model
        self.form = form = SlackForm(model, task.curvature)
        self.kkt = task.algebra.kkt_solver()
        kept = model.kept
        self._resets: bool = form.slacks > 0 and (reset_slacks or kept is not None)
        self._relaxation = RELAXATION * min(task.gauge.tolerance, 1e-8)
        self._shares = filled(form.slacks, SLACK_SHARE if reset_slacks else 1.0)
        margins = filled(form.slacks, self._relaxation)
        if kept is not None:
            self._shares[kept[form.rows]] = margins[kept[form.rows]] = 0.0
        self._relax(margins)
        self.is_wide = False
        self._widths: Vector | None = None
        self.square = model.m - form.slacks == model.n  # its equalities leave no freedom
        if model.m - form.slacks < model.n:
            self.soften()

    def soften(self) -> None:
        model = self.model
        if self.box.count and model.m > self.form.slacks:
            self._widths = times(ELASTICITY, at_most(self.gauge.row_sizes, 1.0))
            self._widths[self.form.rows] = 0.0

    def give_way(self, here: Position, barrier: float) -> tuple[Vector | float, Vector]:
        """Each row's softness, and the change that it still needs.

        Where equalities and bounds leave no interior, softness makes one, and keeps the
        multipliers finite.
        """
        if self._widths is None:
            return 0.0, times(-1.0, here.residual)
        return give_way(self._widths, barrier, here.multipliers, here.residual)

    def _relax(self, margins: Vector) -> None:
        self._margins, self.lower, self.upper = margins, self.form.lower, self.form.upper
        if margins.size:
            whole = joined(0.0, self.model.n, margins, margins.size)
            self.lower, self.upper = stepped(self.lower, -1, whole), stepped(self.upper, 1, whole)
        self.box = Box(self.lower, self.upper)

    def widen_margins(self) -> None:
        """An inequality with no interior has the weight over its margin for a multiplier."""
        if self.form.slacks:
            self._relax(times(FIRST_MARGIN, np.sign(self._margins)))
            self.is_wide = True

    def narrow_margins(self, here: Position, errors: Errors, barrier: float) -> None:
        """Undo the widening. Near the end, a small row gets a margin to match. Gaps stay."""
        form, box, near_end = self.form, self.box, errors.scaled <= 1e-5
        if not (form.slacks and (near_end or self.is_wide)):
            return
        sizes = filled(form.slacks, 1.0)
        if near_end:
            sizes = at_most(taken(self.gauge.row_scales(errors), form.rows), 1.0)
        wanted, self.is_wide = at_most(times(self._relaxation, sizes), WIDEST * barrier), False
        if equal(self._margins, at_most(self._margins, times(3.0, wanted))):
            return
        self._relax(at_most(self._margins, wanted))
        here.variables = self.box.following(box, here.variables, here.gaps, self.model.n)
        here.residual = form.residual(here.point, here.variables)
        here.violation = sum_norm(here.residual)

    def position(self, point: Point, variables: Vector, gaps: Vector) -> Position:
        """Takes over `variables` and `gaps`."""
        if self._resets:
            values = taken(point.constraints, self.form.rows)
            self.box.reset_slacks(variables, gaps, values, self._shares)
        residual = self.form.residual(point, variables)
        return Position(point, variables, gaps, residual, self.box.value(gaps))

    def advance(self, origin: Position, step: Vector, length: float = 1.0) -> Position | None:
        """The position after a step, or None where the functions are undefined."""
        variables, gaps = self.box.advance(origin.variables, origin.gaps, step, length)
        point = self.model.evaluate(variables[: self.model.n] if self.form.slacks else variables)
        return None if point is None else self.position(point, variables, gaps)

    def differentiate(self, position: Position) -> bool:
        if not self.model.differentiate(position.point):
            return False
        position.gradient = self.form.pad(position.point.gradient)
        position.jacobian = self.form.jacobian(position.point)
        return True


def boundary_fraction(barrier: float) -> float:
    """The tau of (1.16). It tends to one, or convergence would be linear."""
    return min(max(0.99, 1 - barrier), 1 - 1e-12)
