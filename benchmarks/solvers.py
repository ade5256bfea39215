"""eqtr and its peers behind one call. Each keeps its own defaults, but for its log."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

import eqtr

from .model import Model


class Outcome(NamedTuple):
    x: np.ndarray
    multipliers: np.ndarray
    iterations: int
    claims_success: bool
    status: str


def run_eqtr(model: Model, options: dict) -> Outcome:
    names = (
        "x0 objective gradient constraints jacobian hessian lower upper "
        "constraint_lower constraint_upper jacobian_structure hessian_structure"
    )
    problem = eqtr.Problem(**{name: getattr(model, name) for name in names.split()})
    result = eqtr.solve(problem, **options)
    return Outcome(result.x, result.multipliers, result.nit, result.success, str(result.status))


class IpoptCallbacks:
    def __init__(self, model: Model) -> None:
        for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
            setattr(self, name, getattr(model, name))
        self.jacobianstructure = lambda: model.jacobian_structure
        self.hessianstructure = lambda: model.hessian_structure
        self.iterations = 0

    def intermediate(self, alg_mod, iter_count, *others, **more):
        self.iterations = iter_count
        return True


def run_ipopt_like(package: str, model: Model, options: dict) -> Outcome:
    """POUNCE has cyipopt's interface."""
    callbacks = IpoptCallbacks(model)
    limits = model.lower, model.upper, model.constraint_lower, model.constraint_upper
    solver = import_module(package).Problem(model.n, model.m, callbacks, *limits)
    for option in ({"print_level": 0} | options).items():
        solver.add_option(*option)
    x, report = solver.solve(model.x0.copy())
    # Ipopt's codes for: solved, solved to an acceptable level, a square system solved.
    success = report["status"] in (0, 1, 6)
    return Outcome(x, report["mult_g"], callbacks.iterations, success, f"code {report['status']}")


def run_uno(model: Model, options: dict) -> Outcome:
    import unopy

    def gradient(x, out):
        out[:] = model.gradient(x)

    def constraints(x, out):
        out[:] = model.constraints(x)

    def jacobian(x, out):
        out[:] = model.jacobian(x)

    def hessian(x, weight, y, out):
        out[:] = model.hessian(x, y, weight)

    described = unopy.Model(
        unopy.PROBLEM_NONLINEAR, model.n, model.lower, model.upper, unopy.ZERO_BASED_INDEXING
    )
    described.set_initial_primal_iterate(model.x0)
    described.set_objective(unopy.MINIMIZE, model.objective, gradient)
    if model.m:
        rows, columns = model.jacobian_structure
        limits = model.constraint_lower, model.constraint_upper
        described.set_constraints(model.m, constraints, *limits, rows.size, rows, columns, jacobian)
    rows, columns = model.hessian_structure
    described.set_lagrangian_hessian(rows.size, unopy.LOWER_TRIANGLE, rows, columns, hessian)
    described.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)

    solver, options = unopy.UnoSolver(), {"logger": "SILENT"} | options
    solver.set_preset(options.pop("preset", "ipopt"))  # its interior-point method
    for option in options.items():
        solver.set_option(*option)
    result = solver.optimize(described)
    return Outcome(
        np.array(result.primal_solution)[: model.n],
        np.array(result.constraint_dual_solution)[: model.m],
        result.number_iterations,
        int(result.solution_status) == int(unopy.FEASIBLE_KKT_POINT),
        result.solution_status.name.lower(),
    )


def run_scipy(model: Model, options: dict) -> Outcome:
    """trust-constr, with the same iteration limit as the others."""
    from scipy.optimize import Bounds, NonlinearConstraint, minimize

    extras, no_multipliers = {}, np.zeros(model.m)
    if model.m:
        extras["constraints"] = NonlinearConstraint(
            model.constraints,
            model.constraint_lower,
            model.constraint_upper,
            jac=model.sparse_jacobian,
            hess=partial(model.sparse_hessian, weight=0.0),
        )
    if np.isfinite(model.lower).any() or np.isfinite(model.upper).any():
        extras["bounds"] = Bounds(model.lower, model.upper)
    result = minimize(
        model.objective,
        model.x0,
        method="trust-constr",
        jac=model.gradient,
        hess=partial(model.sparse_hessian, y=no_multipliers, weight=1.0),
        options={"maxiter": 3000} | options,
        **extras,
    )
    multipliers = result.v[0] if model.m else no_multipliers
    return Outcome(result.x, multipliers, result.nit, result.success, f"code {result.status}")


# Each solver's package and adapter.
SOLVERS = {
    "eqtr": ("eqtr", run_eqtr),
    "ipopt": ("cyipopt", partial(run_ipopt_like, "cyipopt")),
    "pounce": ("pounce", partial(run_ipopt_like, "pounce")),
    "uno": ("unopy", run_uno),
    "scipy": ("scipy", run_scipy),
}


def installed() -> list[str]:
    return [name for name, (package, _) in SOLVERS.items() if find_spec(package)]


def parse(description: str) -> Callable[[Model], Outcome]:
    """The solver that NAME or NAME:OPTION=VALUE:... describes."""
    name, *settings = description.split(":")
    if name not in installed():
        raise ValueError(f"{name} is not among the installed solvers, {', '.join(installed())}")
    options: dict[str, object] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals:
            raise ValueError(f"{setting} in {description} is not OPTION=VALUE")
        options[key] = text
        with suppress(ValueError):
            options[key] = float(text)
            options[key] = int(text)
    return partial(SOLVERS[name][1], options=options)
