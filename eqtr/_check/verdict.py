"""The verdict on a point, from the model there and the sizes that the user gave. It knows no x0."""

from typing import NamedTuple

import numpy as np

from eqtr._check.second_order import Descent, LocalModel, Neighbourhood
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.hessians import Hessians
from eqtr._functions.probes import slope_noise
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.bounds import held_by_limits
from eqtr._kernels.basics.vectors import filled, max_norm
from eqtr._kernels.check.first_order import COARSEST, SMALL, Residuals, first_order
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._model.sizes import GivenSizes
from eqtr._options import Tolerance
from eqtr._types import Vector


class ProblemData(NamedTuple):
    """All that the first-order test knows of a problem. A size that is not given is one."""

    lower: Vector
    upper: Vector
    constraint_lower: Vector
    constraint_upper: Vector
    sign: float
    sizes: Vector
    row_sizes: Vector
    objective_size: float


class Evidence(NamedTuple):
    passes: bool
    sample: Sample  # its differences, if any, are taken afresh
    multipliers: Vector
    residuals: Residuals
    noise: Vector | None = None  # in slopes that the user gives
    resolution: float = 0.0  # the share of the objective that inexact slopes could hide
    descent: Descent | None = None
    neighbourhood: Neighbourhood | None = None  # of a point that passes


class Check:
    def __init__(
        self, evaluator: Evaluator, hessians: Hessians, algebra: LinearAlgebra, given: GivenSizes
    ) -> None:
        self._evaluator, self._hessians, self._algebra = evaluator, hessians, algebra
        limits = evaluator.limits
        self.data = ProblemData(
            limits.lower,
            limits.upper,
            limits.constraint_lower,
            limits.constraint_upper,
            evaluator.sign,
            filled(evaluator.n, 1.0) if given.variables is None else given.variables,
            filled(evaluator.m, 1.0) if given.rows is None else given.rows,
            given.objective or 1.0,
        )

    def residuals(self, sample: Sample, y: Vector, allowance: Vector | None = None) -> Residuals:
        values = sample.x, sample.objective, sample.gradient, sample.constraints, sample.jacobian
        return first_order(self.data, *values, y, allowance)

    def judge(self, sample: Sample, multipliers: Vector, tolerance: Tolerance) -> Evidence:
        evaluator, (_, _, lower, upper, sign, sizes, row_sizes, unit) = self._evaluator, self.data
        y = held_by_limits(multipliers, lower, upper, sign)
        if (fresh := evaluator.differentiated_afresh(sample)) is None:
            return Evidence(False, sample, y, self.residuals(sample, y), resolution=np.inf)
        if evaluator.limits.free_count == 0:
            residuals = self.residuals(fresh, y)
            return Evidence(is_feasible(residuals, tolerance), fresh, y, residuals)

        local = LocalModel(evaluator, self._hessians, self._algebra, fresh, y, sizes, unit)
        (error_bound, steps), noise = fresh.error_bound(y), None
        # Huge multipliers, as at a cusp, would lend the Lagrangian a curvature that excuses all.
        value = max(abs(fresh.objective), unit)
        rounding = local.slope_rounding() * (value / max(value, max_norm(y * row_sizes)))
        residuals = self.residuals(
            fresh, y, rounding if error_bound is None else rounding + error_bound
        )
        feasible = is_feasible(residuals, tolerance)
        if feasible and error_bound is None and tolerance.relative < residuals.optimality < SMALL:
            steps = np.maximum(abs(fresh.x), SMALL * sizes) * evaluator.limits.free
            if (noise := slope_noise(evaluator, fresh, y, steps)) is not None:
                error_bound, residuals = noise, self.residuals(fresh, y, rounding + noise)
        hidden = 0.0
        if error_bound is not None and steps is not None:
            hidden = max_norm((error_bound * steps)[evaluator.limits.free])
        resolution = hidden / value
        descent = local.descent(residuals, tolerance.relative, hidden) if feasible else None
        resolved = resolution <= max(tolerance.relative, COARSEST)
        passed = passes(residuals, tolerance) and resolved and descent is None
        around = local.neighbourhood() if passed else None
        return Evidence(passed, fresh, y, residuals, noise, resolution, descent, around)


def is_feasible(residuals: Residuals, tolerance: Tolerance) -> bool:
    relative, absolute = tolerance
    return residuals.relative_violation <= relative and residuals.violation <= absolute


def passes(residuals: Residuals, tolerance: Tolerance) -> bool:
    return is_feasible(residuals, tolerance) and residuals.optimality <= tolerance.relative
