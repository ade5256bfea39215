"""The driver."""

from dataclasses import replace
from typing import Any

from openmdao.core.driver import Driver as BaseDriver

from eqtr._driver.solve import solve
from eqtr._problem import Problem
from eqtr._result import Result, Status
from eqtr.openmdao._layout import Layout
from eqtr.openmdao._model import Model
from eqtr.openmdao._settings import declare_options, read_settings

_SUPPORTED = (
    "optimization gradients equality_constraints inequality_constraints two_sided_constraints "
    "linear_constraints simultaneous_derivatives total_jac_sparsity"
).split()


class Driver(BaseDriver):  # type: ignore[misc]
    """Optimises a model with eqtr, in place of ScipyOptimizeDriver or pyOptSparseDriver.

    Args:
        **options: `tol` (1e-6), `maxiter`, `disp` and the rest of `driver.options`.

    Attributes:
        opt_settings: The options of `eqtr.solve`, or Ipopt's.
        details: The `eqtr.Result` of the last run, in the driver's scaling.
        fail: Whether that run failed.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for feature in self.supports:
            self.supports[feature] = feature in _SUPPORTED
        self.supports._read_only = True
        self.opt_settings: dict[str, Any] = {}
        self.details: Result | None = None
        self.fail = False

    def run(self) -> bool:
        """Optimise, and leave the model at the answer. True on failure, as OpenMDAO has it."""
        self.result.reset()
        self.iter_count, self.fail = 0, True
        self._total_jac = self._total_jac_linear = None
        self._check_formulation()
        settings = read_settings(self.options, self.opt_settings)
        layout = Layout(self)
        model = Model(self, layout)
        problem = _problem_of(layout, model, maximize=settings.reverses_objective)
        start = _warm_start(self.details, problem, layout) if settings.warm_start else None
        self.details = None
        try:
            result = solve(problem, start=start, **settings.options)
        except KeyboardInterrupt as interruption:
            self.details = getattr(interruption, "result", None)
            if self.details is not None:
                model.move_to(self.details.x)
            raise
        self.details = result = _settled(result, model)
        self.fail = not result.success
        shown = self.options["disp"] and self.options["print_results"]
        if shown and not settings.options.get("verbose"):  # a log ends with the outcome
            print(result)
        elif self.fail:
            print(f"Optimization FAILED ({result.status}): {result.message}")
        return self.fail

    def record_derivatives(self) -> None:
        """With the case of their own point, which is the last and not the next."""
        self.iter_count -= 1
        try:
            super().record_derivatives()
        finally:
            self.iter_count += 1

    def _declare_options(self) -> None:
        declare_options(self.options)

    def _get_name(self) -> str:
        return "EQTR"

    def _check_formulation(self) -> None:
        self._check_for_missing_objective()
        count = sum(meta["global_size"] for meta in self._objs.values())
        if count > 1:
            raise RuntimeError(f"eqtr takes one objective, but {list(self._objs)} make {count}.")
        if not self._designvars:
            raise RuntimeError("The problem has no design variables.")
        self._check_for_invalid_desvar_values()


def _problem_of(layout: Layout, model: Model, *, maximize: bool) -> Problem:
    problem = Problem(
        x0=layout.x0,
        objective=model.objective,
        gradient=model.gradient,
        constraints=model.constraints,
        jacobian=model.jacobian,
        lower=layout.lower,
        upper=layout.upper,
        constraint_lower=layout.constraint_lower,
        constraint_upper=layout.constraint_upper,
        maximize=maximize,
    )
    problem._names = layout.names()
    return problem


def _warm_start(earlier: Result | None, problem: Problem, layout: Layout) -> Result | None:
    """The model's own values, with the multipliers of the last run."""
    if earlier is None or (earlier.x.size, earlier.multipliers.size) != (layout.n, layout.m):
        return None
    return replace(earlier, x=problem.x0)


def _settled(result: Result, model: Model) -> Result:
    """Put the model at the answer, and withdraw a success that the model does not bear out."""
    if not model.move_to(result.x) and result.status is not Status.EVALUATION_ERROR:
        message = f"The model failed on returning to the best point, which was {result.status}."
        result = replace(result, status=Status.EVALUATION_ERROR, message=message)
    elif result.success and model.lacks_partials:
        message = (
            "The objective changes, but its total derivatives are zero at every point tried. "
            "Declare the components' partials, or call approx_totals() on the model."
        )
        result = replace(result, status=Status.EVALUATION_ERROR, message=message)
    if model.failure is None or result.success:
        return result
    return replace(result, message=f"{result.message} The model's last error: {model.failure}")
