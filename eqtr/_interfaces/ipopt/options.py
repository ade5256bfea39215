"""Ipopt's options, in the terms of `solve`."""

import math
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from eqtr._interfaces.ipopt.names import LINEAR_SOLVER_PREFIXES, WITHOUT_EFFECT
from eqtr._interfaces.ipopt.option_file import read_option_file
from eqtr._options import OPTIONS, Options, default_acceptable_tol, parse_options, suggestion

_RENAMED = {
    "max_iter": "maxiter",
    "maxit": "maxiter",
    "mu_init": "initial_barrier",
    "limited_memory_max_history": "memory",
    "constr_viol_tol": "constraint_tol",
    "acceptable_constr_viol_tol": "acceptable_constraint_tol",
}
_TIME_LIMITS = ("max_cpu_time", "max_wall_time")
_ABSOLUTE_DEFAULTS = {"constraint_tol": 1e-4, "acceptable_constraint_tol": 1e-2}  # Ipopt's
# Ipopt tests these beside `tol`. eqtr has one tolerance for both, so the tightest holds.
_CAPS = ("dual_inf_tol", "compl_inf_tol")
_ACCEPTABLE_CAPS = tuple(f"acceptable_{name}" for name in _CAPS)
_LOOSEST_ACCEPTABLE = 1e-2  # Ipopt's default caps, on which scripts with acceptable_tol=1e20 rely
_LEVEL_OF_THE_LOG = 5
_CHOICES = {
    "hessian_approximation": ("exact", "limited-memory"),
    "limited_memory_update_type": ("bfgs", "sr1"),
    "nlp_scaling_method": ("none", "user-scaling", "gradient-based", "equilibration-based"),
    "warm_start_init_point": ("yes", "no"),
}
TRANSLATED = (
    *_RENAMED,
    *_TIME_LIMITS,
    *_CAPS,
    *_ACCEPTABLE_CAPS,
    *_CHOICES,
    *"acceptable_iter max_soc obj_scaling_factor option_file_name outlev print_level sb".split(),
)


@dataclass(frozen=True)
class Translation:
    options: dict[str, Any]  # checked keywords for `solve`: those asked for, and Ipopt's limits
    without_effect: tuple[str, ...]
    warm_start: bool | None  # warm_start_init_point, if it was given
    user_scaling: bool | None  # whether nlp_scaling_method is user-scaling, if it was given
    reverses_objective: bool  # obj_scaling_factor is negative

    @property
    def note(self) -> str:
        """The one line about the options that have no effect, or an empty string."""
        names = ", ".join(self.without_effect)
        return names and f"eqtr: these options of Ipopt have no effect: {names}."

    def announce(self) -> None:
        if self.without_effect:
            print(self.note, file=sys.stderr)


def is_ipopt_option(name: str) -> bool:
    name = name.removeprefix("resto.")
    family = name.startswith(LINEAR_SOLVER_PREFIXES) and name.isidentifier()
    return family or name in WITHOUT_EFFECT or name in TRANSLATED


def translate_options(given: Mapping[Any, Any], *, can_reverse: bool = False) -> Translation:
    """Ipopt's options and eqtr's own, mixed, with values that may be text.

    Of two names for one setting the later holds. As in Ipopt, an option file overrides the rest.

    Args:
        given: None stands for the default.
        can_reverse: The caller honours `reverses_objective`. Otherwise that is an error.

    Raises:
        ValueError: Nobody knows a name, or a value is wrong.
    """
    settings = _settings(given)
    if path := settings.pop("option_file_name", None):
        settings.update(_settings(read_option_file(str(path))))
        settings.pop("option_file_name", None)
    options: dict[str, Any] = {}
    idle = []
    for name, value in settings.items():
        found = _translate(name, value, settings)
        if found is None:
            idle.append(name)
        else:
            options.update(found)
    _tighten(options, settings)
    parse_options(options)
    reverses = settings.get("obj_scaling_factor", 1) < 0
    if reverses and not can_reverse:
        raise ValueError("A negative obj_scaling_factor is not supported: negate the objective.")
    warm_start, scaling = settings.get("warm_start_init_point"), settings.get("nlp_scaling_method")
    return Translation(
        options=options,
        without_effect=tuple(idle),
        warm_start=None if warm_start is None else warm_start == "yes",
        user_scaling=None if scaling is None else scaling == "user-scaling",
        reverses_objective=reverses,
    )


def _settings(given: Mapping[Any, Any]) -> dict[str, Any]:
    """Known names in lower case, and the values of those that matter, checked."""
    settings = {}
    for key, value in given.items():
        name = str(_text(key)).lower()
        if name.removeprefix("resto.") not in OPTIONS and not is_ipopt_option(name):
            known = [*OPTIONS, *TRANSLATED, *sorted(WITHOUT_EFFECT)]
            raise ValueError(f"Unknown option {name!r}.{suggestion(name, known)}")
        if value is not None:
            settings[name] = _checked(name, _text(value))
    return settings


def _text(value: Any) -> Any:
    """Older scripts for cyipopt pass bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _typed(value: Any) -> Any:
    if isinstance(value, str):
        for kind in (int, float):
            try:
                return kind(re.sub(r"(?<=[\d.])[dD]", "e", value))  # Ipopt reads Fortran's 1d-8
            except ValueError:
                pass
    return value


def _checked(name: str, value: Any) -> Any:
    if name in OPTIONS:
        return OPTIONS[name].check(name, _typed(value))
    if name not in TRANSLATED or name in ("option_file_name", "sb"):
        return value
    if name in _CHOICES:
        choices = _CHOICES[name]
        word = ("yes" if value else "no") if isinstance(value, bool) else str(value).lower()
        if word not in choices:
            raise ValueError(
                f"{name}={value!r} is not one of {', '.join(choices)}.{suggestion(word, choices)}"
            )
        return word
    value = _typed(value)
    if name == "obj_scaling_factor":
        if not isinstance(value, Real) or math.isnan(value):
            raise ValueError(f"{name} must be a number, not {value!r}.")
        return value
    is_positive = name.endswith("_tol") or name in (*_TIME_LIMITS, "mu_init")
    return OPTIONS["max_time" if is_positive else "maxiter"].check(name, value)


def _translate(name: str, value: Any, settings: Mapping[str, Any]) -> dict[str, Any] | None:
    """The options that one setting stands for, or None if it has no effect."""
    if name in OPTIONS:
        return {name: value}
    if name in _RENAMED:
        ours = _RENAMED[name]
        usable = _is_taken(ours, settings) and (value or ours == "maxiter")
        return {ours: value} if usable else None
    if name in _TIME_LIMITS:
        return {"max_time": min(settings.get(limit, math.inf) for limit in _TIME_LIMITS)}
    if name in ("print_level", "outlev"):
        return {"verbose": int(value >= _LEVEL_OF_THE_LOG)}
    if name == "hessian_approximation":
        update = settings.get("limited_memory_update_type", "bfgs")
        return {"hessian": "auto" if value == "exact" else update}
    if name == "nlp_scaling_method":
        return {"scaling": value != "none"}
    if name == "max_soc":
        return {"correction": value > 0} if _is_taken("correction", settings) else None
    if name == "acceptable_iter":
        return {} if value == 0 else None
    if name == "obj_scaling_factor":
        return {} if value < 0 else None
    return {} if name in TRANSLATED else None


def _is_taken(option: str, settings: Mapping[str, Any]) -> bool:
    methods = OPTIONS[option].methods
    return not methods or settings.get("method", Options.method) in methods


def _tighten(options: dict[str, Any], settings: Mapping[str, Any]) -> None:
    """No tolerance ends looser than Ipopt would have held it."""
    if "constraint_tol" in settings:  # eqtr's own name, which holds for every success
        options.setdefault("acceptable_constraint_tol", settings["constraint_tol"])
    for name, default in _ABSOLUTE_DEFAULTS.items():
        options.setdefault(name, default)
    tolerance = options.get("tol", Options.tol)
    acceptable = options.get("acceptable_tol", default_acceptable_tol(tolerance))
    tightest = min(settings.get(name, math.inf) for name in _CAPS)
    if tightest < tolerance:
        options["tol"], options["acceptable_tol"] = tightest, acceptable
    caps = [settings[name] for name in _ACCEPTABLE_CAPS if name in settings]
    if any(name not in OPTIONS for name in settings):
        caps.append(_LOOSEST_ACCEPTABLE)
    if settings.get("acceptable_iter") == 0:
        caps.append(options.get("tol", tolerance))
        options["acceptable_constraint_tol"] = options["constraint_tol"]
    if min(caps, default=math.inf) < acceptable:
        options["acceptable_tol"] = min(caps)
