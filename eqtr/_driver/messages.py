"""What each status means for this solve, and what to try next."""

from collections.abc import Sequence

import numpy as np

from eqtr._check.conditions import COARSEST
from eqtr._driver.progress import Candidate
from eqtr._functions.evaluator import Fault
from eqtr._functions.limits import Limits
from eqtr._kernels.basics.sparse import SparseMatrix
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


def explain(
    status: Status, candidate: Candidate, limits: Limits, names: Names, tolerance: float
) -> str:
    error = candidate.errors.resolution
    source = "noisy derivatives" if candidate.sample.doubts == [] else "finite differences"
    if status is Status.STALLED and error > max(tolerance, COARSEST):
        return (
            f"The functions are too coarse for {source} to tell whether this is a "
            "minimum. Give their derivatives, or compute them with more digits."
        )
    if status in (Status.OPTIMAL, Status.ACCEPTABLE) and error > tolerance:
        return (
            f"{_PLAIN[status]} The optimality tolerance was loosened to {error:.0e}, which is all "
            f"that the {source} can resolve."
        )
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


def explain_fault(fault: Fault, names: Names) -> str:
    """Name the values that were undefined at the start."""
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
    return (
        f"At the start, {what}. Start where the functions are defined, and add bounds that keep "
        "the variables there."
    )
