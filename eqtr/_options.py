"""The options of `solve`, and their checks."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

METHODS = ("auto", "interior-point", "curved-penalty", "hybrid", "robust-sqp", "nonmonotone")
EQUALITY_METHODS = ("curved-penalty", "hybrid", "nonmonotone")
LOOSEST_ACCEPTABLE = 1e-6


def suggestion(word: str, names: Iterable[str]) -> str:
    from difflib import get_close_matches

    close = get_close_matches(word, list(names), n=1, cutoff=0.5)
    return f" Did you mean {close[0]!r}?" if close else ""


def _choice(*choices: object) -> Callable[[str, Any], Any]:
    def check(name: str, value: Any) -> Any:
        if type(value) is str and value in choices:
            return value
        for choice in choices:
            if str(value) == str(choice) or (isinstance(value, Real) and value == choice):
                return choice
        names = [str(choice) for choice in choices]
        raise ValueError(
            f"{name}={value!r} is not one of {', '.join(names)}.{suggestion(str(value), names)}"
        )

    return check


def _count(least: int) -> Callable[[str, Any], int]:
    def check(name: str, value: Any) -> int:
        whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        if not whole or value < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
        return int(value)

    return check


def _limit(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not float(value) > 0:
        raise ValueError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def _positive(name: str, value: Any) -> float:
    if _limit(name, value) == math.inf:
        raise ValueError(f"{name} must be finite.")
    return float(value)


def _switch(name: str, value: Any) -> bool:
    word = str(value).lower()
    if word not in ("true", "false", "1", "0", "yes", "no"):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return word in ("true", "1", "yes")


def _verbosity(name: str, value: Any) -> int:
    return _count(0)(name, value) if isinstance(value, Real) else int(_switch(name, value))


def _workers(name: str, value: Any) -> Any:
    if callable(value) or hasattr(value, "map"):
        return value
    if isinstance(value, Integral) and (int(value) >= 1 or value == -1):
        return int(value)
    raise ValueError(f"{name} must be an executor, a map function or a count, not {value!r}.")


class Option(NamedTuple):
    default: Any
    check: Callable[[str, Any], Any]
    summary: str
    methods: tuple[str, ...]  # the only ones that take it; none means all


def _option(default: Any, check: Callable[[str, Any], Any], summary: str, *methods: str) -> Any:
    return Option(default, check, summary, methods)


_BARRIER = ("auto", "interior-point")


class Options:
    """Each `Option` is moved to `OPTIONS` below, and leaves its default here."""

    method: str = _option("auto", _choice(*METHODS), ", ".join(METHODS))
    tol: float = _option(1e-8, _positive, "relative violation and optimality error for `optimal`")
    acceptable_tol: float | None = _option(None, _positive, "the same for `acceptable`")
    constraint_tol: float = _option(math.inf, _limit, "the largest violation, in its own units")
    acceptable_constraint_tol: float | None = _option(None, _limit, "the same for `acceptable`")
    maxiter: int = _option(3000, _count(0), "iterations, over all phases and methods")
    max_time: float = _option(math.inf, _limit, "seconds")
    verbose: int = _option(0, _verbosity, "1 prints the iteration log")
    scaling: bool = _option(True, _switch, "scale by the sizes of the variables and functions")
    hessian: str = _option(
        "auto",
        _choice("auto", "exact", "bfgs", "sr1", "dfp", "finite-difference"),
        "auto, exact, bfgs, sr1, finite-difference; dfp for nonmonotone",
    )
    memory: int | None = _option(None, _count(1), "pairs kept by a quasi-Newton Hessian")
    workers: Any = _option(None, _workers, "executor, map or count for finite differences")
    step: str = _option("auto", _choice("auto", "direct", "cg"), "auto, direct, cg")
    projector: str = _option(
        "auto", _choice("auto", "qr", "ldl", "cholmod"), "auto, qr, ldl, cholmod"
    )
    initial_radius: float | None = _option(None, _positive, "the first trust radius")
    correction: bool = _option(
        True, _switch, "take second-order corrections", *_BARRIER, "robust-sqp", "nonmonotone"
    )
    initial_barrier: float | None = _option(None, _positive, "the first barrier weight", *_BARRIER)
    barrier_hessian: str = _option(
        "primal-dual", _choice("primal-dual", "primal"), "primal-dual, primal", *_BARRIER
    )
    curve: str = _option(
        "always",
        _choice("always", "on-failure", "never"),
        "when to bend the step: always, on-failure, never",
        "curved-penalty",
    )
    norm: float = _option(2, _choice(2, math.inf), "the trust region's norm: 2, inf", "hybrid")
    backtrack: bool = _option(
        True, _switch, "shorten a rejected step; False shrinks the radius instead", "hybrid"
    )
    normal_cauchy_above: float = _option(
        math.inf, _limit, "take Cauchy normal steps above this violation", "hybrid"
    )
    tangent_cauchy_above: float = _option(
        math.inf, _limit, "take Cauchy tangential steps above this gradient norm", "hybrid"
    )
    merit_memory: int = _option(
        5, _count(0), "earlier merit values to compare with; 0 is monotone", "nonmonotone"
    )

    def __init__(self, **checked: Any) -> None:
        self.__dict__ = checked


OPTIONS = {name: each for name, each in vars(Options).items() if isinstance(each, Option)}
for _name, _each in OPTIONS.items():
    setattr(Options, _name, _each.default)


def default_acceptable_tol(tol: float) -> float:
    return max(tol, min(100 * tol, LOOSEST_ACCEPTABLE))


class Tolerance(NamedTuple):
    relative: float
    absolute: float  # of a violation


def tolerances(options: Options) -> tuple[Tolerance, Tolerance]:
    """For `optimal`, and for `acceptable`."""
    tol, limit = options.tol, options.constraint_tol
    relative = options.acceptable_tol or default_acceptable_tol(tol)
    absolute = options.acceptable_constraint_tol or limit
    return Tolerance(tol, limit), Tolerance(max(tol, relative), max(limit, absolute))


def parse_options(given: Mapping[str, Any]) -> Options:
    """Check the user's keywords. None stands for the default."""
    checked = {}
    for name, value in given.items():
        if name not in OPTIONS:
            raise ValueError(f"Unknown option {name!r}.{suggestion(name, OPTIONS)}")
        if value is not None:
            checked[name] = OPTIONS[name].check(name, value)
    options = Options(**checked)
    for name in checked:
        methods = OPTIONS[name].methods
        if methods and options.method not in methods:
            owners = " or ".join(f"method={method!r}" for method in methods)
            raise ValueError(f"Option {name!r} needs {owners}, not method={options.method!r}.")
    if options.hessian == "dfp" and options.method != "nonmonotone":
        raise ValueError("hessian='dfp' needs method='nonmonotone'. Did you mean 'bfgs'?")
    return options
