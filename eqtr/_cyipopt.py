"""The keywords of a Problem, from the arguments of `cyipopt.Problem`."""

import math
import sys
from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from eqtr._arguments import finite_vector, limits, real_output
from eqtr._types import Vector


def _call(name: str, method: Callable[..., Any], shape: tuple[int, ...], *arguments: Any) -> Vector:
    """As cyipopt calls a method: any shape of the right size will do."""
    try:
        output = method(*arguments)
    except Exception as error:
        # cyipopt's way to say "undefined here". Whoever raises it has imported that package.
        if not isinstance(error, getattr(sys.modules.get("cyipopt"), "CyIpoptEvaluationError", ())):
            raise
        return np.full(shape, np.nan)
    if not isinstance(arguments[0], np.ndarray):  # `trace` passes symbols
        return output
    values = real_output(name, output)
    if values.size != math.prod(shape):
        raise ValueError(f"{name} must return {math.prod(shape)} values, not {values.size}.")
    return values.reshape(shape)


def _structure(problem_obj: Any, name: str) -> Any:
    method = getattr(problem_obj, name, None)
    if method is None:
        return None
    structure = method()
    try:
        rows, columns = structure
    except (TypeError, ValueError):
        raise ValueError(f"{name} must return a pair (rows, columns).") from None
    return np.ravel(rows), np.ravel(columns)


def _report(intermediate: Callable[..., Any], record: Any) -> bool:
    """Ipopt's columns, from a line of the history. True if the method asks to stop."""
    goes_on = intermediate(
        int(record.step_kind == "restore"),
        record.nit,
        record.fun,
        record.constr_violation,
        record.optimality,
        record.parameter,
        record.step_norm,
        # The history has no regularisation, no step sizes and no count of trials.
        math.nan,
        math.nan,
        math.nan,
        0,
    )
    return goes_on is not None and not goes_on


def cyipopt_observer(problem_obj: Any) -> Callable[[Any], bool] | None:
    intermediate = getattr(problem_obj, "intermediate", None)
    if intermediate is not None and not callable(intermediate):
        raise ValueError(f"intermediate must be a method, not {type(intermediate).__name__}.")
    return None if intermediate is None else partial(_report, intermediate)


def cyipopt_keywords(
    n: int, m: int, problem_obj: Any, lb: Any, ub: Any, cl: Any, cu: Any, x0: Any
) -> dict[str, Any]:
    for name, count, least in (("n", n, 1), ("m", m, 0)):
        if not isinstance(count, Integral) or count < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, not {count!r}.")
    x0 = finite_vector("x0", x0)
    if x0.size != n:
        raise ValueError(f"x0 has {x0.size} entries, but n is {n}.")
    if m and cl is None and cu is None:
        raise ValueError(f"With m = {m} constraints, give cl, cu or both.")
    for name in ("objective", "constraints") if m else ("objective",):
        if not callable(getattr(problem_obj, name, None)):
            raise ValueError(f"problem_obj needs a method `{name}`.")
    lower, upper = limits("lb", lb, "ub", ub, n)
    constraint_lower, constraint_upper = limits("cl", cl, "cu", cu, m)

    def method(name: str, *shape: int) -> Any:
        found = getattr(problem_obj, name, None)
        return partial(_call, name, found, shape) if callable(found) else found

    jacobian_structure = _structure(problem_obj, "jacobianstructure") if m else None
    jacobian_shape = (m, n) if jacobian_structure is None else jacobian_structure[0].shape
    hessian, hessian_structure = None, None
    if getattr(problem_obj, "hessian", None) is not None:
        hessian_structure = _structure(problem_obj, "hessianstructure") or np.tril_indices(n)
        hessian = method("hessian", hessian_structure[0].size)
    return {
        "x0": x0,
        "objective": method("objective"),
        "gradient": method("gradient", n),
        "constraints": method("constraints", m) if m else None,
        "jacobian": method("jacobian", *jacobian_shape) if m else None,
        "hessian": hessian,
        "lower": lower,
        "upper": upper,
        "constraint_lower": constraint_lower,
        "constraint_upper": constraint_upper,
        "jacobian_structure": jacobian_structure,
        "hessian_structure": hessian_structure,
    }
