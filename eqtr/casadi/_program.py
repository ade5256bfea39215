"""One nonlinear program, analysed once and solved for any parameters and limits."""

import math
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import casadi
import numpy as np

from eqtr._driver.solve import solve
from eqtr._kernels.basics.vectors import all_finite, equal, max_norm
from eqtr._problem import Problem
from eqtr._result import Result, State, Status, unevaluated
from eqtr._types import Vector
from eqtr.casadi._functions import functions_of
from eqtr.casadi._settings import Settings

_TIMED = {
    "objective": "nlp_f",
    "constraints": "nlp_g",
    "gradient": "nlp_grad_f",
    "jacobian": "nlp_jac_g",
    "hessian": "nlp_hess_l",
}


class Inputs(NamedTuple):
    """Of `casadi.nlpsol`'s solver, in its order."""

    x0: Any
    p: Any
    lbx: Any
    ubx: Any
    lbg: Any
    ubg: Any
    lam_x0: Any
    lam_g0: Any


class Outputs(NamedTuple):
    x: Any
    f: Any
    g: Any
    lam_x: Any
    lam_g: Any
    lam_p: Any


DEFAULTS = Inputs(0.0, 0.0, -math.inf, math.inf, -math.inf, math.inf, 0.0, 0.0)


class Clock:
    """A function's calls and seconds, since the last `reset`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.reset()

    def reset(self) -> None:
        self.calls, self.seconds = 0, 0.0

    def call(self, *arguments: Any) -> Any:
        begin = perf_counter()
        output = self._function(*arguments)
        self.calls += 1
        self.seconds += perf_counter() - begin
        return output


class Program:
    def __init__(self, oracle: casadi.Function, settings: Settings) -> None:
        self._translation = settings.translation
        self._functions = functions_of(oracle, settings)
        keywords = self._functions.keywords()
        self.clocks = {}
        for ours, theirs in _TIMED.items():
            if ours in keywords:
                self.clocks[theirs] = Clock(keywords[ours])
                keywords[ours] = self.clocks[theirs].call
        self._problem = Problem(
            x0=np.zeros(oracle.nnz_in(0)),
            constraint_lower=np.zeros(oracle.nnz_out(1)),
            constraint_upper=np.zeros(oracle.nnz_out(1)),
            maximize=self._translation.reverses_objective,
            **keywords,
        )
        self._latest: Result | None = None
        # Of the solve that found the sizes: its start, and its answer's largest entry.
        self._origin, self._magnitude = self._problem.x0, math.nan

    def problem(self, inputs: Inputs) -> Problem:
        """It holds until the next call."""
        problem = self._problem
        problem.x0, self._functions.parameters = inputs.x0, inputs.p
        problem.lower, problem.upper = inputs.lbx, inputs.ubx
        problem.constraint_lower, problem.constraint_upper = inputs.lbg, inputs.ubg
        return problem

    def solve(self, inputs: Inputs, watch: Callable[[State], bool] | None = None) -> Result:
        """`watch` sees the start and each iterate, and returns True to stop."""
        for clock in self.clocks.values():
            clock.reset()
        if not all_finite(inputs.x0):
            index = np.flatnonzero(~np.isfinite(inputs.x0))[0]
            return _unstarted(inputs, f"x0[{index}] is {inputs.x0[index]}; it must be finite.")
        problem, options = self.problem(inputs), self._translation.options
        if watch is not None:
            first = self._first_state(problem, inputs)
            if watch(first):
                return replace(first, status=Status.STOPPED, message="The callback asked to stop.")
        guess = self._multipliers(inputs)
        goes_on = guess is not None and self._goes_on(inputs)
        if goes_on:
            problem.x0 = self._origin
        start = self._start(inputs, guess, keep_sizes=goes_on)
        self._latest = solve(problem, start=start, callback=watch, **options)
        if not goes_on:
            self._origin, self._magnitude = inputs.x0, max_norm(self._latest.x)
        failure = getattr(self._functions, "failure", "")
        if failure and self._latest.status is Status.EVALUATION_ERROR:
            return replace(self._latest, message=f"{self._latest.message} CasADi: {failure}")
        return self._latest

    def confirm(self, inputs: Inputs) -> Result:
        """Solve, quietly, from what is said to be a solution with its multipliers."""
        start = self._start(inputs, (inputs.lam_g0, inputs.lam_x0), keep_sizes=False)
        options: dict[str, Any] = {**self._translation.options, "verbose": 0}
        return solve(self.problem(inputs), start=start, **options)

    def _multipliers(self, inputs: Inputs) -> tuple[Vector, Vector] | None:
        """For a warm start: those given, or else those of the last answer if that is the start."""
        latest, y, z = self._latest, inputs.lam_g0, inputs.lam_x0
        if self._translation.warm_start is False:
            return None
        if 0 < max_norm(y) + max_norm(z) < math.inf:
            return y, z
        if latest is not None and latest.success and equal(inputs.x0, latest.x):
            return latest.multipliers, latest.bound_multipliers
        return None

    def _goes_on(self, inputs: Inputs) -> bool:
        """Whether the last solve's sizes serve. At another magnitude they would be no tolerance."""
        is_like = 0.1 * self._magnitude <= max_norm(inputs.x0) <= 10 * self._magnitude
        return is_like and self._latest is not None and self._latest.success

    def _start(
        self, inputs: Inputs, guess: tuple[Vector, Vector] | None, *, keep_sizes: bool
    ) -> Result:
        """It always hands on the symbolic analyses. Of unknown optimality, it is a cold start."""
        changes: dict[str, Any] = {"x": inputs.x0, "optimality": math.nan}
        if guess is not None:
            changes.update(multipliers=guess[0], bound_multipliers=guess[1], optimality=0.0)
        if not keep_sizes:
            changes.update(_sizes=None, _lessons=None)
        return replace(self._latest or _unstarted(inputs, ""), **changes)

    def _first_state(self, problem: Problem, inputs: Inputs) -> Result:
        x = np.clip(inputs.x0, inputs.lbx, inputs.ubx)
        assert problem.constraints is not None
        values = {"fun": problem.objective(x), "constraints": problem.constraints(x)}
        return replace(_unstarted(inputs, ""), x=x, **values)


class ProgramWithoutVariables(Program):
    """As when a design is frozen. One fixed variable stands in, so that the limits are checked."""

    def __init__(self, oracle: casadi.Function, settings: Settings) -> None:
        x, p = casadi.MX.sym("x"), oracle.mx_in(1)
        outputs = [*map(casadi.densify, oracle.call([casadi.MX(oracle.sparsity_in(0)), p]))]
        super().__init__(casadi.Function("nlp", [x, p], outputs, ["x", "p"], ["f", "g"]), settings)

    def solve(self, inputs: Inputs, watch: Callable[[State], bool] | None = None) -> Result:
        zero, empty = np.zeros(1), np.zeros(0)
        result = super().solve(inputs._replace(x0=zero, lbx=zero, ubx=zero, lam_x0=zero))
        return replace(result, x=empty, gradient=empty, bound_multipliers=empty)


def _unstarted(inputs: Inputs, message: str) -> Result:
    return unevaluated(inputs.x0, inputs.lam_g0, inputs.lam_x0, message)
