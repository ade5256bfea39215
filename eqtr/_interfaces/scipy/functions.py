"""SciPy's objective, bounds and constraints as the evaluator's functions."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array, issparse

from eqtr._arguments import limits, real_array
from eqtr._derivatives.scheme import Scheme
from eqtr._functions.callback import same_point
from eqtr._functions.function import ConstraintBlock
from eqtr._functions.matrices import MatrixReader
from eqtr._interfaces.scipy.options import Settings
from eqtr._types import Mask, Vector

SCHEMES = {"2-point": "forward", "3-point": "central", "cs": "complex"}


def _call_with(function: Callable[..., Any], extra: tuple[Any, ...], *arguments: Any) -> Any:
    return function(*arguments, *extra)


def with_arguments(function: Any, extra: tuple[Any, ...]) -> Any:
    """Unlike a closure, this can be sent to another process."""
    return partial(_call_with, function, extra) if extra and callable(function) else function


def with_keywords(function: Any, name: str, keywords: Any) -> Any:
    """The `kwargs` of cyipopt's `minimize_ipopt`."""
    if keywords is not None and not isinstance(keywords, Mapping):
        raise ValueError(f"{name} must be a dictionary, not {type(keywords).__name__}.")
    return partial(function, **keywords) if keywords and callable(function) else function


class ValueAndGradient:
    """Serves both from one call of a `fun` that returns the pair."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._latest: tuple[Vector, Any, Any] | None = None
        self.calls = 0

    def value(self, x: Vector) -> Any:
        if not isinstance(x, np.ndarray):  # tracing passes symbols, which cannot be compared
            return self._function(x)[0]
        return self._pair(x)[1]

    def gradient(self, x: Vector) -> Any:
        return self._pair(x)[2]

    def _pair(self, x: Vector) -> tuple[Vector, Any, Any]:
        latest = self._latest
        if latest is None or not same_point(x, latest[0]):
            self.calls += 1
            output = self._function(x.copy())
            try:
                value, gradient = output
            except (TypeError, ValueError):
                raise ValueError("With jac=True, fun must return (value, gradient).") from None
            self._latest = latest = (x, copy(value), copy(gradient))
        return latest


def read_scheme(name: str, jac: Any, size: int, settings: Settings, relative: Any = None) -> Scheme:
    """How to take differences, should `jac` not be a function."""
    if callable(jac):
        return Scheme()
    if not (jac is None or jac is False or (isinstance(jac, str) and jac in SCHEMES)):
        raise ValueError(f"{name} must be a function or one of {', '.join(SCHEMES)}, not {jac!r}.")
    relative = settings.relative_step if relative is None else relative
    absolute = relative is None and not jac
    label = "eps" if absolute else "finite_diff_rel_step"
    step = settings.absolute_step if absolute else relative
    if step is not None:
        step = np.abs(real_array(label, step))
        if step.shape not in ((), (1,), (size,)) or not ((step > 0) & (step < np.inf)).all():
            raise ValueError(f"{label} must be a positive number, or one for each variable.")
    return Scheme(SCHEMES.get(str(jac), "forward"), step, absolute)


def check_hess(name: str, hess: Any) -> None:
    named = isinstance(hess, str) and hess in SCHEMES
    if not (hess is None or named or callable(hess) or isinstance(hess, HessianUpdateStrategy)):
        raise ValueError(
            f"{name} must be a function, a HessianUpdateStrategy or one of {', '.join(SCHEMES)}, "
            f"not {hess!r}."
        )


def _spread(limit: Any) -> Any:
    """SciPy stores a number as an array of one entry, and broadcasts it."""
    if isinstance(limit, list | tuple) and len(limit) == 1:
        limit = limit[0]
    return limit.item() if isinstance(limit, np.ndarray) and limit.size == 1 else limit


def read_bounds(bounds: Any, size: int) -> tuple[Vector, Vector]:
    lower = upper = None
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        lower, upper = bounds.lb, bounds.ub
    elif isinstance(bounds, np.ndarray) and bounds.shape == (size, 2):
        lower, upper = bounds.T
    elif bounds is not None:
        try:
            pairs = [(_spread(low), _spread(high)) for low, high in bounds]
        except (TypeError, ValueError):
            raise ValueError(
                "bounds must be a Bounds, or a (min, max) pair per variable."
            ) from None
        if pairs:
            lower, upper = zip(*pairs, strict=True)
    return limits("bounds.lb", _spread(lower), "bounds.ub", _spread(upper), size, np.inf)


@dataclass(frozen=True)
class Constraint:
    """One of SciPy's constraint objects or dictionaries."""

    name: str
    block: ConstraintBlock
    lower: Vector
    upper: Vector
    keep_feasible: Mask
    hess: Any
    linear: bool


def read_constraints(constraints: Any, start: Vector, settings: Settings) -> list[Constraint]:
    """`start` is where a constraint is called, if nothing else tells its length."""
    if constraints is None:
        return []
    if isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
        return [_constraint("constraints", constraints, start, settings)]
    return [
        _constraint(f"constraints[{index}]", given, start, settings)
        for index, given in enumerate(constraints)
    ]


def _constraint(name: str, given: Any, start: Vector, settings: Settings) -> Constraint:
    if isinstance(given, Mapping):
        given = _from_dictionary(name, given)
    linear = isinstance(given, LinearConstraint)
    if not linear and not isinstance(given, NonlinearConstraint):
        raise ValueError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint or a dictionary, "
            f"not {type(given).__name__}."
        )
    named = (f"{name}.lb", _spread(given.lb), f"{name}.ub", _spread(given.ub))
    if linear:
        block = _linear_block(name, given.A, start.size)
    else:
        lower = limits(*named, None)[0]
        size = lower.size if lower.ndim else None
        block = _nonlinear_block(name, given, size, start.size, settings)
    size = block.measure(start)
    lower, upper = limits(*named, size, np.inf)
    keep_feasible = np.asarray(given.keep_feasible, bool)
    if keep_feasible.shape not in ((), (1,), (size,)):
        raise ValueError(f"{name}.keep_feasible has {keep_feasible.size} entries, not {size}.")
    hess = None if linear else given.hess
    return Constraint(name, block, lower, upper, keep_feasible & (lower < upper), hess, linear)


def _flattened(function: Callable[..., Any], x: Vector) -> Any:
    output = function(x)
    if isinstance(output, np.ndarray):
        return np.asarray(output).ravel()
    if isinstance(output, list | tuple) and any(np.ndim(entry) for entry in output):
        return np.concatenate([np.ravel(entry) for entry in output])
    return output


def _from_dictionary(name: str, given: Mapping[str, Any]) -> NonlinearConstraint:
    kind = str(given.get("type")).lower()
    if kind not in ("eq", "ineq"):
        raise ValueError(f"{name}['type'] must be 'eq' or 'ineq', not {given.get('type')!r}.")
    extra, keywords = given.get("args", ()), given.get("kwargs")
    extra = tuple(extra) if np.iterable(extra) else (extra,)
    fun, jac, hess = (
        with_arguments(with_keywords(given.get(key), f"{name}['kwargs']", keywords), extra)
        for key in ("fun", "jac", "hess")
    )
    if jac is True and callable(fun):
        pair = ValueAndGradient(fun)
        fun, jac = pair.value, pair.gradient
    fun = partial(_flattened, fun) if callable(fun) else fun
    return NonlinearConstraint(fun, 0.0, 0.0 if kind == "eq" else np.inf, jac=jac, hess=hess)


def _constant(values: Vector, x: Vector) -> Vector:
    return values


def _linear_block(name: str, given: Any, width: int) -> ConstraintBlock:
    if len(given.shape) != 2 or given.shape[1] != width:
        raise ValueError(f"{name}.A has shape {given.shape}, but there are {width} variables.")
    matrix = MatrixReader(f"{name}.A", given.shape)(given)
    structure = matrix.structure()
    for entry in np.flatnonzero(~np.isfinite(matrix.values))[:1]:
        row, column = structure[0][entry], structure[1][entry]
        raise ValueError(f"{name}.A[{row}, {column}] is {matrix.values[entry]}; it must be finite.")
    product = csr_array((matrix.values, matrix.indices, matrix.indptr), shape=given.shape).dot
    return ConstraintBlock(
        product, partial(_constant, matrix.values), structure, matrix.rows, Scheme()
    )


def _nonlinear_block(
    name: str, given: Any, size: int | None, width: int, settings: Settings
) -> ConstraintBlock:
    if not callable(given.fun):
        raise ValueError(f"{name}.fun must be a function, not {type(given.fun).__name__}.")
    check_hess(f"{name}.hess", given.hess)
    scheme = read_scheme(f"{name}.jac", given.jac, width, settings, given.finite_diff_rel_step)
    jacobian = given.jac if callable(given.jac) else None
    structure, pattern = None, given.finite_diff_jac_sparsity
    if jacobian is None and pattern is not None:
        pattern = pattern if issparse(pattern) else np.atleast_2d(pattern)
        label, size = f"{name}.finite_diff_jac_sparsity", size or pattern.shape[0]
        if pattern.shape != (size, width):
            raise ValueError(f"{label} has shape {pattern.shape}, but needs {(size, width)}.")
        if issparse(pattern):
            # A stored zero counts: patterns are often a Jacobian at a point where it vanishes.
            matrix = MatrixReader(label, pattern.shape)(pattern)
            structure = matrix.structure()
        else:
            structure = np.divmod(np.flatnonzero(pattern), width)
    names = (f"{name}.fun", f"{name}.jac")
    return ConstraintBlock(given.fun, jacobian, structure, size, scheme, names)
