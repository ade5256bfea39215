"""Iterates and results as SciPy's OptimizeResult."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse import csr_array, eye

from eqtr._interfaces.scipy.problem import SciPyProblem
from eqtr._kernels.basics.sparse import SparseMatrix, empty_matrix
from eqtr._result import Record, Result, State
from eqtr._types import Vector

# A script reads `status` as the method that it named defines it.
_CODES: dict[str | None, dict[str, int]] = {
    "trust-constr": {"success": 1, "limit": 0, "stopped": 3, "other": 4},
    "slsqp": {"success": 0, "limit": 9, "stopped": 99, "infeasible": 4, "other": 8},
    None: {"success": 0, "limit": 1, "stopped": 99, "other": 2},
}
_LARGEST_DENSE = 10_000  # entries of a Jacobian that is reported as an array


def describe_state(given: SciPyProblem, state: State, imitated: str | None) -> OptimizeResult:
    derivatives = _derivatives(given, state, imitated)  # first, since it may add to the counts
    blocks = [part.block for part in given.constraints]
    counted = [(part.block, not part.linear) for part in given.constraints]
    report = OptimizeResult(
        x=state.x.copy(),
        fun=state.fun,
        grad=state.gradient.copy(),
        constr=[state.constraints[rows].copy() for rows in given.rows],
        v=[state.multipliers[rows].copy() for rows in given.rows],
        optimality=state.optimality,
        constr_violation=state.constr_violation,
        maxcv=state.constr_violation,
        method=state.method,
        nit=state.nit,
        niter=state.nit,
        nfev=given.nfev,
        njev=state.njev,
        nhev=given.nhev(given.objective),
        constr_nfev=[block.values.calls * counts for block, counts in counted],
        constr_njev=[block.derivative_count * counts for block, counts in counted],
        constr_nhev=[given.nhev(block) for block in blocks],
        **derivatives,
    )
    if state._record is not None:
        report.update(_progress(state._record, imitated), execution_time=state._record.seconds)
    if given.has_bounds:  # trust-constr lists them as one more constraint
        report.constr.append(state.x.copy())
        report.v.append(state.bound_multipliers.copy())
        for name in ("constr_nfev", "constr_njev", "constr_nhev"):
            report[name].append(0)
    return report


def describe_result(
    given: SciPyProblem, result: Result, imitated: str | None, out_of_evaluations: bool
) -> OptimizeResult:
    outcome, message = result.status.value, result.message
    if out_of_evaluations and not result.success:
        outcome, message = "limit", "The limit on calls of the objective was reached."
    kind = "success" if result.success else "limit" if outcome.endswith("limit") else outcome
    codes = _CODES.get(imitated, _CODES[None])
    report = OptimizeResult(
        message=message,
        success=result.success,
        status=codes.get(kind, codes["other"]),
        **describe_state(given, result, imitated),
        details=result,
    )
    report.execution_time = result.timings.total
    if result.history:
        report.update(_progress(result.history[-1], imitated))
    if imitated == "slsqp":
        report.multipliers = _slsqp_multipliers(given, result.multipliers)
    return report


def _derivatives(given: SciPyProblem, state: State, imitated: str | None) -> dict[str, Any]:
    size = state.x.size
    jacobians = [
        part.block.derivative_at(state.x, aside=True) if part.lower.size else empty_matrix(0, size)
        for part in given.constraints
    ]
    lagrangian_gradient = state.gradient + state.bound_multipliers
    with np.errstate(all="ignore"):
        for jacobian, rows in zip(jacobians, given.rows, strict=True):
            lagrangian_gradient += jacobian.transpose_dot(state.multipliers[rows])
    jac: Any = state.gradient.copy()
    if imitated == "trust-constr" or (imitated is None and jacobians):
        jac = [_exported(jacobian) for jacobian in jacobians]
        if given.has_bounds:
            jac.append(np.eye(size) if size**2 <= _LARGEST_DENSE else csr_array(eye(size)))
    return {"jac": jac, "lagrangian_grad": lagrangian_gradient}


def _progress(record: Record, imitated: str | None) -> dict[str, float]:
    """Scripts for trust-constr print its inner figures, so those that eqtr lacks are NaN or 0."""
    if imitated != "trust-constr":
        return {"tr_radius": record.radius}
    barrier = record.method == "interior-point"
    return {
        "tr_radius": record.radius,
        "barrier_parameter": record.parameter if barrier else np.nan,
        "constr_penalty": np.nan if barrier else record.parameter,
        "barrier_tolerance": np.nan,
        "cg_niter": 0,
        "cg_stop_cond": 0,
    }


def _exported(matrix: SparseMatrix) -> Any:
    if matrix.rows * matrix.columns <= _LARGEST_DENSE:
        return matrix.to_dense()
    arrays = (matrix.values, matrix.indices, matrix.indptr)
    return csr_array(arrays, shape=(matrix.rows, matrix.columns), copy=True)


def _slsqp_multipliers(given: SciPyProblem, multipliers: Vector) -> Vector:
    """Equalities first, then each finite side as an inequality g >= 0, for L = f - v'g."""
    equalities, inequalities = [np.zeros(0)], []
    for part, rows in zip(given.constraints, given.rows, strict=True):
        values, equal = multipliers[rows], part.lower == part.upper
        equalities.append(-values[equal])
        inequalities.append(np.maximum(-values[~equal & np.isfinite(part.lower)], 0))
        inequalities.append(np.maximum(values[~equal & np.isfinite(part.upper)], 0))
    return np.concatenate(equalities + inequalities)
