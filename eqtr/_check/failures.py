# Compiled: see docs/architecture.md.
"""The evidence for `infeasible`, `unbounded` and `degenerate`."""

import numpy as np

from eqtr._functions.limits import Limits
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import dot, norm
from eqtr._kernels.check.around import largest_move
from eqtr._kernels.check.optimality import Errors
from eqtr._kernels.check.sizes import row_terms
from eqtr._linalg.kkt import Inertia, KKTSolver
from eqtr._model.model import Model, Point
from eqtr._model.sizes import Sizes
from eqtr._result import Status
from eqtr._types import Vector

FAR, NEARBY, LOST, HUGE = 1e3, 1e7, 1e15, 1e20  # times a first size
LEAST_GAIN = 1e-4  # of the violation
RUNAWAY_MULTIPLIERS = 1e4  # their terms, over the objective's
DEPENDENT = 1e-4  # how nearly those terms must cancel


def less_violated(model: Model, kkt: KKTSolver, point: Point, weights: Vector) -> Point | None:
    """A point at which the weighted violation is lower, along either of two directions.

    Both are Gauss-Newton steps, which no unit of a variable changes: that of all the variables
    together, and that of each alone.
    """
    excess = weights * model.violation(point)
    violation = norm(excess)
    jacobian = point.jacobian.scaled(weights * ((excess != 0) | model.equality), None)
    slope = jacobian.transpose_dot(excess)
    squares = jacobian.with_values(jacobian.values**2).transpose_dot(np.ones(model.m))
    gaps = np.where(slope > 0, point.x - model.lower, model.upper - point.x)
    movable = (squares > 0) & (gaps * abs(slope) > 1e-3 * LEAST_GAIN * violation**2)
    scale = np.where(movable | ((slope == 0) & (squares > 0)), squares**-0.5, 0.0)
    directions = [-slope * scale * scale]
    if kkt.factor(Hessian(model.n), jacobian.scaled(None, scale), 1e-10, 1.0) is Inertia.CORRECT:
        solution = kkt.solve(np.zeros(model.n), -excess)
        directions += [] if solution is None else [scale * solution[0]]
    for direction in directions:
        for length in 0.1 ** np.arange(8):
            if -length * dot(slope, direction) < LEAST_GAIN * violation**2:
                break
            x = np.minimum(np.maximum(point.x + length * direction, model.lower), model.upper)
            trial = model.evaluate(x)
            if (
                trial is not None
                and norm(weights * model.violation(trial)) < (1 - LEAST_GAIN) * violation
                and model.differentiate(trial)
            ):
                return trial
    return None


def is_on_plateau(model: Model, point: Point, errors: Errors, earlier: Point) -> bool:
    """Whether the violation is merely flat here, above what it was at an earlier point."""
    excess = model.violation(point)
    flat = row_terms(point.jacobian, model.from_user(errors.reach)) < 1e-6 * abs(excess)
    flat &= errors.row_sizes * model.row_scale < 1e-3 * abs(excess)
    return bool(
        (flat & (abs(model.violation(earlier)) < abs(excess))).any() and flat[excess != 0].all()
    )


def is_degenerate(errors: Errors) -> bool:
    """Whether the multipliers' terms dwarf the objective's, and cancel one another."""
    dwarfs = errors.largest_force > RUNAWAY_MULTIPLIERS * errors.largest_stake
    return dwarfs and errors.own_optimality <= DEPENDENT


class Runaway:
    """Watches the iterates of a solve for an objective that falls without limit."""

    def __init__(self, limits: Limits, sign: float, start: Sample, first: Sizes) -> None:
        self._limits, self._sign, self._start, self._first = limits, sign, start, first
        self._feasible_nearby = False  # far out, rounding hides any violation

    def hides_violation(self, sample: Sample) -> bool:
        """Whether the sample is so far out that it may only seem feasible."""
        return not self._feasible_nearby and self._growth(sample) >= NEARBY

    def _growth(self, sample: Sample) -> float:
        return largest_move(sample.x, self._start.x, self._first.variables)

    def judge(self, sample: Sample, feasible: bool) -> Status | None:
        """`unbounded`, or `stalled` if the variables have run out for no such reason."""
        growth = self._growth(sample)
        self._feasible_nearby |= feasible and growth < NEARBY
        fall = self._sign * (self._start.objective - sample.objective)
        if growth > LOST and not self._feasible_nearby:
            return Status.STALLED
        if growth < FAR or (growth < HUGE and fall < HUGE * self._first.objective):
            return None
        if feasible and self._feasible_nearby and self._is_endless(sample, fall):
            return Status.UNBOUNDED
        return Status.STALLED if growth > (HUGE**2 if feasible else HUGE) else None

    def _is_endless(self, sample: Sample, fall: float) -> bool:
        """Whether the objective still falls along variables that have no limit ahead."""
        limits = self._limits
        come = sample.x - self._start.x
        far = abs(come) > FAR * self._first.variables
        free = far & np.isinf(np.where(come > 0, limits.upper, limits.lower))
        rise = sample.constraints - self._start.constraints
        ahead = np.where(rise > 0, limits.constraint_upper, limits.constraint_lower)
        terms = sample.jacobian.magnitudes().dot(abs(come))
        nearing = np.isfinite(ahead) & (
            abs(rise) > np.maximum(FAR * self._first.rows, 1e-6 * terms)
        )
        if not free.any() or nearing.any():
            return False
        still_falling = -self._sign * dot(np.where(free, sample.gradient, 0.0), come)
        return fall > 0 and still_falling > 1e-3 * max(fall, self._first.objective)
