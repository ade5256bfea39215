"""`verify`: the check behind every success, for any point."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eqtr._arguments import sized_vector
from eqtr._check.verdict import Check, ProblemData
from eqtr._derivatives.workers import Workers
from eqtr._driver.messages import explain_fault, explain_refusal, explain_success
from eqtr._driver.solve import solve
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.hessians import Hessians
from eqtr._functions.parts import parts_of
from eqtr._functions.sample import Sample
from eqtr._functions.stopping import unwrapping_stop
from eqtr._kernels.check.first_order import COARSEST, SMALL
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._model.sizes import given_sizes
from eqtr._options import parse_options, tolerances
from eqtr._problem import Problem
from eqtr._result import Status
from eqtr._types import Vector

FITTING_STEPS = 300


@dataclass(frozen=True, eq=False)
class Verdict:
    """What `verify` found.

    Attributes:
        status: `optimal` or `acceptable`, as `solve` would say at this point; otherwise None.
        message: Why the point passes, or the first reason that it does not.
        optimality: The first-order error, as in a `Result`.
        constr_violation: The largest violation of a constraint or a bound, in its own units.
        multipliers, bound_multipliers: Those that the point was judged with.
    """

    status: Status | None
    message: str
    optimality: float
    constr_violation: float
    multipliers: Vector
    bound_multipliers: Vector

    @property
    def success(self) -> bool:
        return self.status is not None

    def __bool__(self) -> bool:
        return self.success

    def __repr__(self) -> str:
        return f"<Verdict {self.status or 'refused'}: {self.message}>"


@unwrapping_stop
def verify(
    problem: Problem,
    x: ArrayLike,
    multipliers: ArrayLike | None = None,
    tol: float = 1e-8,
    *,
    acceptable_tol: float | None = None,
    constraint_tol: float | None = None,
) -> Verdict:
    """Tell whether x is a local minimum, by the check that every success of `solve` passes.

    It reads the functions at and around x, and the problem's sizes. It does not read `x0`.

    Args:
        problem: The model. It is not changed.
        x: The point, from eqtr or from any other solver.
        multipliers: Of the constraints, with `gradient + J'y + z = 0`. By default they are fitted.
        tol, acceptable_tol, constraint_tol: As for `solve`.

    Raises:
        ValueError: An argument, or what a function returned, is malformed.

    Example:
        >>> import eqtr
        >>> bowl = eqtr.Problem(x0=[0.0], objective=lambda x: (x[0] - 2) ** 2, upper=1)
        >>> eqtr.verify(bowl, [1.0]).success, eqtr.verify(bowl, [0.9]).success
        (True, False)
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be an eqtr.Problem, not {type(problem).__name__}.")
    options = parse_options(
        {"tol": tol, "acceptable_tol": acceptable_tol, "constraint_tol": constraint_tol}
    )
    problem = problem._checked_copy()
    given = sized_vector("x", x, problem.x0.size)
    inside = np.clip(given, problem.lower, problem.upper)  # no function is called outside
    parts, algebra, names = parts_of(problem), LinearAlgebra(), problem._names
    hessians = Hessians(problem, parts, options)
    evaluator = Evaluator(problem, parts, hessians, Workers(None), inside)
    y = None if multipliers is None else sized_vector("multipliers", multipliers, evaluator.m)
    check = Check(evaluator, hessians, algebra, given_sizes(problem, evaluator.m))
    evaluator.sharpen()
    evaluator.use_sizes(check.data.sizes)
    with np.errstate(all="ignore"):
        if (sample := evaluator.whole_sample(inside)) is None:
            message = explain_fault(evaluator.fault, names, at_start=False)
            unknown = np.full(evaluator.m, np.nan), np.full(inside.size, np.nan)
            return Verdict(None, message, np.nan, np.nan, *unknown)
        if y is None:
            y = _fitted_multipliers(sample, check.data)
        outside = abs(given - inside)
        relative = outside / np.maximum(abs(inside), SMALL * check.data.sizes)
        levels = zip((Status.OPTIMAL, Status.ACCEPTABLE), tolerances(options), strict=True)
        found = None
        for status, tolerance in levels:
            evidence = check.judge(sample, y, tolerance)
            if relative.max() > tolerance.relative or outside.max() > tolerance.absolute:
                worst = int(relative.argmax())
                label = worst if names.variables is None else names.variables[worst]
                message = f"Variable {label} is outside its bounds by {outside[worst]:.3g}."
            elif evidence.passes:
                found, message = status, explain_success(status, evidence, options.tol)
                break
            else:
                message = explain_refusal(evidence, check.data, tolerance, names)
    residuals = evidence.residuals
    violation = max(residuals.violation, float(outside.max()))
    duals = evidence.multipliers, residuals.bound_multipliers
    return Verdict(found, message, residuals.optimality, violation, *duals)


def _fitted_multipliers(sample: Sample, data: ProblemData) -> Vector:
    """Those of the linearised problem, held near the point by a quadratic term.

    Least squares would give the wrong signs where the active limits are dependent.
    """
    lower, upper, row_lower, row_upper, sign, sizes, _, unit = data
    x, values, free = sample.x, sample.constraints, lower < upper
    gradient = np.where(free, sample.gradient, 0.0)
    if not (values.size and gradient.any()):
        return np.zeros(values.size)
    jacobian = sample.jacobian
    jacobian = jacobian.with_values(np.where(free[jacobian.indices], jacobian.values, 0.0))
    lengths, index = np.maximum(abs(x), sizes), np.arange(x.size)
    stiffness = sign * COARSEST * min(unit, abs(gradient * lengths).max()) / lengths**2
    equality = row_lower == row_upper
    linearised = Problem(
        x0=x,
        objective=lambda u: sample.objective + (gradient + stiffness * (u - x) / 2) @ (u - x),
        gradient=lambda u: gradient + stiffness * (u - x),
        constraints=lambda u: values + jacobian.dot(u - x),
        jacobian=lambda u: jacobian.values,
        hessian=lambda u, y, weight: weight * stiffness,
        lower=lower,
        upper=upper,
        constraint_lower=np.where(equality, values, np.minimum(row_lower, values)),
        constraint_upper=np.where(equality, values, np.maximum(row_upper, values)),
        jacobian_structure=jacobian.structure(),
        hessian_structure=(index, index),
        maximize=sign < 0,
    )
    return solve(linearised, tol=1e-10, maxiter=FITTING_STEPS).multipliers
