"""A driver's `options` and `opt_settings`, in the terms of `solve`."""

import sys
from collections.abc import Mapping
from numbers import Real
from typing import Any

from eqtr._interfaces.ipopt.options import Translation, is_ipopt_option, translate_options
from eqtr._options import OPTIONS, Options

TOLERANCE = 1e-6  # as ScipyOptimizeDriver's: models converge their own solvers only so far


def declare_options(options: Any) -> None:
    """Those that scripts set on ScipyOptimizeDriver and pyOptSparseDriver."""
    options.declare(
        "optimizer",
        "EQTR",
        types=str,
        desc="The optimiser that opt_settings were written for. eqtr runs in any case.",
    )
    options.declare("tol", TOLERANCE, lower=0.0, desc="Relative violation and optimality error.")
    options.declare("maxiter", Options.maxiter, lower=0, desc="The limit on iterations.")
    options.declare("disp", True, types=(int, bool), desc="False hides the outcome.")
    options.declare("print_results", True, types=(bool, str), desc="The same as disp.")
    options.declare(
        "singular_jac_behavior",
        "warn",
        values=["error", "warn", "ignore"],
        desc="What to do about a zero row or column in the first total Jacobian.",
    )
    options.declare("singular_jac_tol", 1e-16, desc="What counts as zero there.")
    options.declare("gradient_method", "openmdao", values=["openmdao"], desc="The model's totals.")
    for name in ("title", "output_dir", "print_opt_prob"):
        options.declare(name, None, desc="Taken as by pyOptSparseDriver. It has no effect.")


def read_settings(options: Any, opt_settings: Mapping[str, Any]) -> Translation:
    """`opt_settings` win over `options`."""
    given = {"tol": options["tol"], "maxiter": options["maxiter"]}
    is_for_another, foreign = options["optimizer"].upper() not in ("EQTR", "IPOPT"), []
    for key, value in opt_settings.items():
        name = str(key).lower()
        if name == "major iterations limit":  # SNOPT's
            given["maxiter"] = value
        elif is_for_another and name not in OPTIONS and not is_ipopt_option(name):
            foreign.append(str(key))
        else:
            given[name] = value
    if isinstance(given["tol"], Real) and float(given["tol"]) < TOLERANCE:
        # Scripts ask for 1e-12, and count on success when rounding comes first.
        given.setdefault("acceptable_tol", TOLERANCE)
    translation = translate_options(given, can_reverse=True)
    if "workers" in translation.options:
        raise ValueError("workers is not supported: a model can be at only one point at a time.")
    translation.announce()
    if foreign:
        names, owner = ", ".join(foreign), options["optimizer"]
        print(f"eqtr: these settings for {owner} have no effect: {names}.", file=sys.stderr)
    return translation
