"""The options of `casadi.nlpsol`, with Ipopt's and eqtr's own among them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import casadi

from eqtr._interfaces.ipopt.names import WITHOUT_EFFECT
from eqtr._interfaces.ipopt.options import (
    TRANSLATED,
    Translation,
    is_ipopt_option,
    translate_options,
)
from eqtr._options import OPTIONS, suggestion

_GROUPS = ("ipopt", "eqtr")
_COMPILATION = "jit compiler jit_options jit_cleanup jit_name jit_temp_suffix".split()
_DERIVATIVES = ("grad_f", "jac_g", "hess_lag")
# Hints, and requests for what eqtr always does.
_FULFILLED = """
    bound_consistency calc_f calc_g calc_lam_x calc_multipliers clip_inactive_lam equality
    gather_stats ignore_check_vec inputs_check never_inline nonlinear_variables
    pass_nonlinear_variables postpone_expand record_time show_eval_warnings
""".split()
_IDLE = """
    ad_weight ad_weight_sp always_inline cache codegen_options con_integer_md con_numeric_md
    con_string_md convexify_margin convexify_strategy custom_jacobian der_options derivative_of dump
    dump_dir dump_format dump_in dump_out enable_fd enable_forward enable_jacobian enable_reverse
    eval_errors_fatal external_transform fd_method fd_options forward_options inactive_lam_strategy
    inactive_lam_value is_diff_in is_diff_out jac_penalty jacobian_options jit_serialize max_io
    max_iter_eig max_num_dir min_lam monitor post_expand post_expand_options print_canonical
    print_in print_out regularity_check reverse_options sens_force_equality sens_linsol
    sens_linsol_options user_data var_integer_md var_numeric_md var_string_md verbose_init
    warn_initial_bounds
""".split()


@dataclass(frozen=True)
class Settings:
    """The fields with defaults have CasADi's names."""

    translation: Translation
    compilation: dict[str, Any]
    derivatives: dict[str, casadi.Function]  # the user's own
    calc_lam_p: bool = True
    common_options: dict[str, Any] = field(default_factory=dict)
    detect_simple_bounds: bool = False
    error_on_fail: bool = False
    expand: bool | None = None
    iteration_callback: casadi.Function | None = None
    iteration_callback_ignore_errors: bool = False
    iteration_callback_step: int = 1
    no_nlp_grad: bool = False
    oracle_options: dict[str, Any] = field(default_factory=dict)
    print_time: bool = False
    specific_options: dict[str, Any] = field(default_factory=dict)

    @property
    def needs_casadis_functions(self) -> bool:
        """Whether an option says how CasADi is to compute the derivatives."""
        tuned = self.common_options or self.specific_options or self.oracle_options
        return bool(tuned or self.derivatives or self.compilation.get("jit"))


_NAMED = [each.name for each in fields(Settings)[3:]]


def flattened(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """`{"ipopt": {"tol": t}}` and `{"ipopt.tol": t}` both become `{"tol": t}`."""
    if not (options is None or isinstance(options, Mapping)):
        raise ValueError(f"options must be a dictionary, not {type(options).__name__}.")
    flat: dict[str, Any] = {}
    for name, value in (options or {}).items():
        group, dot, rest = str(name).partition(".")
        if group in _GROUPS and dot:
            flat[rest] = value
        elif group in _GROUPS:
            flat.update(flattened(value))
        elif dot and group.endswith("_options"):
            flat[group] = {**flat.get(group, {}), rest: value}
        elif isinstance(value, Mapping) and name == "resto":
            flat.update({f"resto.{inner}": each for inner, each in value.items()})
        else:
            flat[name] = value
    return flat


def read_settings(options: Mapping[str, Any] | None) -> Settings:
    """Says in one line which options have no effect."""
    rest = {name: value for name, value in flattened(options).items() if value is not None}

    def take(names: Any) -> dict[str, Any]:
        return {name: rest.pop(name) for name in names if name in rest}

    if any(rest.pop("discrete", ())):
        raise ValueError("eqtr does not take discrete variables.")
    take(_FULFILLED)
    idle = [name for name, value in take(_IDLE).items() if value]
    compilation, derivatives = take(_COMPILATION), take(_DERIVATIVES)
    named = take(_NAMED)
    _check_types({**named, **derivatives})
    for name in rest:
        if name not in OPTIONS and not is_ipopt_option(str(name).lower()):
            known = [*_NAMED, *_COMPILATION, *_DERIVATIVES, *OPTIONS, *TRANSLATED, *WITHOUT_EFFECT]
            raise ValueError(f"Unknown option {name!r}.{suggestion(str(name), known)}")
    translation = translate_options(rest, can_reverse=True)
    replace(translation, without_effect=(*translation.without_effect, *idle)).announce()
    return Settings(translation, compilation, derivatives, **named)


def _check_types(options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if name in (*_DERIVATIVES, "iteration_callback"):
            fits, wanted = isinstance(value, casadi.Function), "a casadi.Function"
        elif name.endswith("_options"):
            fits, wanted = isinstance(value, Mapping), "a dictionary"
        elif name == "iteration_callback_step":
            fits, wanted = isinstance(value, int) and value > 0, "a positive whole number"
        else:
            fits, wanted = value in (True, False), "True or False"
        if not fits:
            raise ValueError(f"{name} must be {wanted}, not {value!r}.")
