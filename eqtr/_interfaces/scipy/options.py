"""SciPy's method names and options, in the terms of `solve`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from eqtr._interfaces.ipopt.options import TRANSLATED, is_ipopt_option, translate_options
from eqtr._options import METHODS, OPTIONS, Options, parse_options, suggestion
from eqtr._result import Result

_SCIPY_METHODS = (
    "nelder-mead powell cg bfgs newton-cg l-bfgs-b tnc cobyla cobyqa slsqp trust-constr dogleg "
    "trust-ncg trust-exact trust-krylov"
).split()
_RENAMED = {
    "initial_tr_radius": "initial_radius",
    "initial_trust_radius": "initial_radius",
    "maxcor": "memory",
}
_TRANSLATED = (
    "disp eps finite_diff_rel_step ftol gtol initial_barrier_parameter iprint maxfev maxfun start "
    "xtol"
).split()
# These tune the insides of SciPy's own algorithms.
_IGNORED = (
    "accuracy adaptive barrier_tol c1 c2 catol direc eta f_target factorization_method fatol "
    "feasibility_tol final_tr_radius hess_inv0 inexact initial_barrier_tolerance "
    "initial_constr_penalty initial_simplex maxCGit max_trust_radius maxls mesg_num minfev offset "
    "rescale return_all rhobeg scale sparse_jacobian stepmx subproblem_maxiter xatol xrtol"
).split()
_KNOWN = (*OPTIONS, *_RENAMED, *_TRANSLATED, *_IGNORED)
_TIGHTEST = 1e-14  # scripts write gtol=0 to mean "as far as it goes"
_TIGHTEST_IMPLIED = 1e-10  # ftol=1e-16 asks for all the digits of f, which needs half those of x


@dataclass(frozen=True)
class Settings:
    imitated: str | None  # the SciPy method that the script named
    keywords: dict[str, Any]  # for `solve`
    start: Result | None
    summary: bool  # print the outcome
    max_evaluations: float
    absolute_step: Any
    relative_step: Any
    maximize: bool  # Ipopt's scripts ask for that with a negative obj_scaling_factor


def _number(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not float(value) >= 0:
        raise ValueError(f"{name} must be a number that is not negative, not {value!r}.")
    return float(value)


def _method(method: Any) -> tuple[str | None, str]:
    """The SciPy method to imitate, and the method to run."""
    if method is None or getattr(method, "__module__", "").startswith("eqtr."):
        return None, "auto"
    name = str(method).lower()
    if name in _SCIPY_METHODS:
        return name, "auto"
    if name in METHODS:
        return None, name
    raise ValueError(f"Unknown method {method!r}.{suggestion(name, [*METHODS, *_SCIPY_METHODS])}")


def _tolerance(given: Mapping[str, Any]) -> float | None:
    asked = {
        name: _number(name, given[name])
        for name in ("gtol", "tol", "ftol", "xtol")
        if name in given
    }
    for name in ("gtol", "tol"):
        if name in asked:
            return max(asked[name], _TIGHTEST)
    # Success never rests on a short step, so xtol can only tighten the test.
    if asked.get("xtol", math.inf) >= Options.tol:
        asked.pop("xtol", None)
    return max(min(asked.values()), _TIGHTEST_IMPLIED) if asked else None


def _print_level(given: Mapping[str, Any]) -> float:
    """1 for the outcome, 2 for each iteration."""
    level, shown = _number("verbose", given.get("verbose", 0)), given.get("disp")
    if not shown:
        return level
    # cyipopt hands `disp` to Ipopt as its print_level.
    marks = ((given.get("iprint"), 2), (shown, 5))
    detailed = any(isinstance(value, Real) and float(value) >= least for value, least in marks)
    return max(level, 2 if detailed else 1)


def _sorted(options: Mapping[Any, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of eqtr and SciPy, and those of Ipopt."""
    own: dict[str, Any] = {}
    for_ipopt: dict[str, Any] = {}
    for key, value in options.items():
        name = key.decode(errors="replace") if isinstance(key, bytes) else str(key)
        if name not in _KNOWN and not is_ipopt_option(name):
            raise ValueError(f"Unknown option {name!r}.{suggestion(name, _KNOWN + TRANSLATED)}")
        if value is not None:
            (own if name in _KNOWN else for_ipopt)[_RENAMED.get(name, name)] = value
    return own, for_ipopt


def read_settings(method: Any, tol: Any, options: Any, more: Mapping[str, Any]) -> Settings:
    if options is not None and not isinstance(options, Mapping):
        raise ValueError(f"options must be a dictionary, not {type(options).__name__}.")
    given, for_ipopt = _sorted({"method": method, "tol": tol, **more, **(options or {})})
    keywords = {name: value for name, value in given.items() if name in OPTIONS}
    imitated, keywords["method"] = _method(given.get("method"))
    if keywords["method"] == "auto":
        keywords.pop("norm", None)  # SciPy's BFGS and CG have an option of this name too
    if keywords.get("maxiter") == math.inf:
        keywords["maxiter"] = 2**62
    if "initial_barrier_parameter" in given:
        keywords.setdefault("initial_barrier", given["initial_barrier_parameter"])
    keywords["tol"] = tolerance = _tolerance(given)
    if tolerance is not None and tolerance < Options.tol:
        # SciPy's methods succeed when rounding stops them short of a tight tolerance.
        keywords.setdefault("acceptable_tol", 100 * Options.tol)
    level = _print_level(given)
    keywords["verbose"] = int(level >= 2)
    parse_options(keywords)  # a mistake shows before any of the user's functions runs
    maximize = False
    if for_ipopt:
        translation = translate_options({**keywords, **for_ipopt}, can_reverse=True)
        translation.announce()
        keywords, maximize = translation.options, translation.reverses_objective
    start = given.get("start")
    if isinstance(start, Mapping):
        start = start.get("details", start)
    if start is not None and not isinstance(start, Result):
        raise ValueError("start must be the result of an earlier eqtr.minimize or eqtr.solve.")
    counts = [_number(name, given[name]) for name in ("maxfev", "maxfun") if name in given]
    return Settings(
        imitated=imitated,
        keywords=keywords,
        start=start,
        summary=level > 0 and not keywords["verbose"],
        max_evaluations=min(counts, default=math.inf),
        absolute_step=given.get("eps"),
        relative_step=given.get("finite_diff_rel_step"),
        maximize=maximize,
    )
