"""What each status means for this solve, and what to try next."""

from collections.abc import Sequence

import numpy as np

from eqtr._check.verdict import Evidence, ProblemData, is_feasible
from eqtr._driver.progress import Candidate
from eqtr._functions.evaluator import Fault
from eqtr._functions.limits import Limits
from eqtr._kernels.basics.bounds import violations
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.check.first_order import COARSEST
from eqtr._options import Tolerance
from eqtr._problem import Names
from eqtr._result import Status

NAMED = 3  # culprits in one message

_PLAIN = {
    Status.OPTIMAL: "The optimality conditions hold to the tolerance.",
    Status.ACCEPTABLE: "The optimality conditions hold to `acceptable_tol`; `tol` was not reached.",
    Status.UNBOUNDED: (
        "The objective improves without limit at feasible points. Look for a missing bound or "
        "constraint, or a wrong sign."
    ),
    Status.DEGENERATE: (
        "The point is feasible, but the active constraints' gradients are dependent and no "
        "multipliers fit. It may still be a minimum; reformulate the constraints that have the "
        "largest multipliers."
    ),
    Status.STALLED: (
        "No step makes progress. Check the derivatives with eqtr.check_derivatives, and that the "
        "functions are smooth; then try another start or a looser `tol`."
    ),
    Status.ITERATION_LIMIT: "`maxiter` was reached. Raise it, or start again from this result.",
    Status.TIME_LIMIT: "`max_time` was reached. Raise it, or start again from this result.",
    Status.STOPPED: "The solve was stopped on request.",
}


def _name(kind: str, names: Sequence[str] | None, index: int) -> str:
    return f"{kind} {index}" if names is None else f"{kind} {names[index]}"


def _listed(items: list[str], total: int) -> str:
    return ", ".join(items) + (f" and {total - len(items)} more" if total > len(items) else "")


def _source(evidence: Evidence) -> str:
    return "finite differences" if evidence.noise is None else "noisy derivatives"


def _too_coarse(evidence: Evidence) -> str:
    return (
        f"The functions are too coarse for {_source(evidence)} to tell whether this is a "
        "minimum. Give their derivatives, or compute them with more digits."
    )


def explain_success(status: Status, evidence: Evidence, tolerance: float) -> str:
    if evidence.resolution <= tolerance:
        return _PLAIN[status]
    return (
        f"{_PLAIN[status]} The optimality tolerance was loosened to {evidence.resolution:.0e}, "
        f"which is all that the {_source(evidence)} can resolve."
    )


def explain_refusal(
    evidence: Evidence, data: ProblemData, tolerance: Tolerance, names: Names
) -> str:
    """The first reason that the verdict refuses a point."""
    sample, residuals, descent = evidence.sample, evidence.residuals, evidence.descent
    excess = violations(sample.constraints, data.constraint_lower, data.constraint_upper)
    if not is_feasible(residuals, tolerance):
        relative = residuals.relative_violation > tolerance.relative
        shares = (excess - residuals.row_roundings) / residuals.row_scales if relative else excess
        row = int(shares.argmax())
        return f"It violates {_name('constraint', names.constraints, row)} by {excess[row]:.3g}."
    if descent and descent.sample is None:
        return "It lies so far out that rounding hides whether the constraints hold."
    if descent and descent.reason == "violation":
        return "The violations are small, but the step that removes them changes the answer."
    if descent and descent.sample:
        kind = "It is a saddle point, or worse: a" if descent.reason == "saddle" else "A"
        gain = abs(descent.sample.objective - sample.objective)
        return (
            f"{kind} feasible step improves the objective, {sample.objective:.10g}, by {gain:.3g}."
        )
    if not residuals.optimality <= tolerance.relative:
        return (
            f"The optimality error is {residuals.optimality:.1e}: the slopes do not balance, or a "
            "multiplier belongs to a limit that is not reached, or has the wrong sign."
        )
    return _too_coarse(evidence)


def explain(
    status: Status, candidate: Candidate, limits: Limits, names: Names, tolerance: float
) -> str:
    if (evidence := candidate.evidence) is not None:
        if status in (Status.OPTIMAL, Status.ACCEPTABLE):
            return explain_success(status, evidence, tolerance)
        if status is Status.STALLED and evidence.resolution > max(tolerance, COARSEST):
            return _too_coarse(evidence)
    if status is not Status.INFEASIBLE:
        return _PLAIN[status]
    excess = limits.violations(candidate.sample.constraints)
    violated = np.argsort(-excess, kind="stable")[: int((excess > 1e-3 * excess.max()).sum())]
    worst = [
        f"{_name('constraint', names.constraints, i)} by {excess[i]:.3g}" for i in violated[:NAMED]
    ]
    return (
        f"No nearby point violates the constraints less. Violated: {_listed(worst, violated.size)}."
        " Check these and the bounds for a conflict, or try another start."
    )


def explain_fault(fault: Fault, names: Names, at_start: bool = True) -> str:
    """Name the values that were undefined."""
    function, values = fault
    if isinstance(values, SparseMatrix):
        bad = (~np.isfinite(values.values)).nonzero()[0]
        rows = values.row_indices()
        places = [
            f"{_name('constraint', names.constraints, rows[k])} by "
            f"{_name('variable', names.variables, values.indices[k])}"
            for k in bad[:NAMED]
        ]
        what = f"jacobian is not finite for {_listed(places, bad.size)}"
    elif isinstance(values, np.ndarray):
        bad = (~np.isfinite(values)).nonzero()[0]
        kind, labels = ("variable", names.variables)
        if function == "constraints":
            kind, labels = "constraint", names.constraints
        places = [f"{_name(kind, labels, i)} ({values[i]})" for i in bad[:NAMED]]
        what = f"{function} is not finite for {_listed(places, bad.size)}"
    else:
        what = f"objective is {values}"
    if not at_start:
        return f"At this point, {what}."
    return (
        f"At the start, {what}. Start where the functions are defined, and add bounds that keep "
        "the variables there."
    )
