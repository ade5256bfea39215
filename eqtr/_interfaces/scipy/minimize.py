"""`minimize`, with the arguments and the result of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from eqtr._driver.restart import restart_from
from eqtr._driver.solve import solve_parts
from eqtr._interfaces.scipy.functions import with_keywords
from eqtr._interfaces.scipy.options import Settings, read_settings
from eqtr._interfaces.scipy.problem import SciPyProblem
from eqtr._interfaces.scipy.result import describe_result, describe_state
from eqtr._options import parse_options
from eqtr._result import State


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    kwargs: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> OptimizeResult:
    """Minimise `fun`, given as for `scipy.optimize.minimize`, whose `method` this can also be.

    Args:
        method: One of eqtr's. The name of one of SciPy's runs `auto`, and selects that method's
            meaning of `status`, `jac` and the callback's arguments.
        jac: Also "trace", for exact derivatives of `fun` and of every constraint, as from
            `eqtr.trace`. Any other derivatives that are given are then not used.
        options: Those of `eqtr.solve`, of SciPy's methods and of Ipopt. They may also be
            keywords. `start` takes an earlier result.
        kwargs: Keywords for `fun` and its derivatives, as in cyipopt's `minimize_ipopt`.

    Returns:
        trust-constr's fields, with the multipliers in `v`, and the `eqtr.Result` in `details`.
    """
    settings = read_settings(method, tol, options, more_options)
    form = _callback_form(callback, settings.imitated)
    fun, jac, hess, hessp = (with_keywords(f, "kwargs", kwargs) for f in (fun, jac, hess, hessp))
    traced = isinstance(jac, str) and jac == "trace"
    if traced:
        from eqtr._interfaces.scipy.tracing import traced_problem

        given = traced_problem(settings, fun, x0, args, bounds, constraints)
    else:
        given = SciPyProblem(settings, fun, x0, args, jac, hess, hessp, bounds, constraints)
    watcher = _Watcher(given, settings, callback, form)
    watched = callback is not None or settings.max_evaluations < np.inf
    result = solve_parts(
        given.problem,
        given.parts,
        parse_options(given.keywords),
        None if settings.start is None else restart_from(settings.start),
        watcher if watched else None,
        perf_counter(),
    )
    if settings.summary:
        print(result)
    report = describe_result(given, result, settings.imitated, watcher.out_of_evaluations)
    if traced:
        report.nhev = result.nhev
    return report


def _callback_form(callback: Any, imitated: str | None) -> str:
    """What the callback takes: "result", "x" or "both"."""
    if callback is None:
        return "none"
    if not callable(callback):
        raise ValueError(f"callback must be a function, not {type(callback).__name__}.")
    preferred, other = ("both", "x") if imitated == "trust-constr" else ("x", "both")
    try:
        signature = inspect.signature(callback)
    except (TypeError, ValueError):  # some built-in functions have none
        return preferred
    if set(signature.parameters) == {"intermediate_result"}:
        return "result"
    for form in (preferred, other):
        try:
            signature.bind(*[None] * (2 if form == "both" else 1))
        except TypeError:
            continue
        return form
    raise ValueError("callback must take (intermediate_result), (x) or (x, state).")


class _Watcher:
    """Shows each iterate to the user's callback, and keeps to `maxfev`."""

    def __init__(self, given: SciPyProblem, settings: Settings, callback: Any, form: str) -> None:
        self._given, self._settings, self._callback, self._form = given, settings, callback, form
        self.out_of_evaluations = False

    def __call__(self, state: State) -> bool:
        answer, imitated = None, self._settings.imitated
        if self._form == "x":
            self._callback(state.x.copy())  # SciPy ignores what this form returns
        elif self._form == "both":
            answer = self._callback(state.x.copy(), describe_state(self._given, state, imitated))
        elif self._form == "result":
            report = describe_state(self._given, state, imitated)
            answer = self._callback(intermediate_result=report)
        if answer is True or answer is np.True_:
            return True
        self.out_of_evaluations = self._given.nfev >= self._settings.max_evaluations
        return self.out_of_evaluations
