"""One nonlinear program, analysed once and solved for any parameters and limits."""

import math
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import casadi
import numpy as np

from eqtr._arguments import limits
from eqtr._driver.restart import Restart
from eqtr._driver.solve import solve_parts
from eqtr._functions.parts import Parts, parts_of
from eqtr._kernels.basics.vectors import all_finite, equal, max_norm
from eqtr._options import parse_options
from eqtr._problem import Problem
from eqtr._result import Result, State, Status, unevaluated
from eqtr._types import Vector
from eqtr.casadi._functions import functions_of
from eqtr.casadi._settings import Settings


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
        self._clocks = {"nlp_hess_l": Clock(keywords["hessian"])} if "hessian" in keywords else {}
        for clock in self._clocks.values():
            keywords["hessian"] = clock.call
        self._options = parse_options(self._translation.options)
        self._parts: Parts | None = None  # of the last solve
        self._problem = Problem(
            x0=np.zeros(oracle.nnz_in(0)),
            constraint_lower=np.zeros(oracle.nnz_out(1)),
            constraint_upper=np.zeros(oracle.nnz_out(1)),
            maximize=self._translation.reverses_objective,
            **keywords,
        )
        self._latest: Result | None = None
        self._magnitude = math.nan  # the largest entry in the answer that the sizes came with

    def problem(self, inputs: Inputs) -> Problem:
        """It holds until the next call."""
        problem = self._problem
        problem.x0, self._functions.parameters = inputs.x0, inputs.p
        problem.lower, problem.upper = limits("lbx", inputs.lbx, "ubx", inputs.ubx, None)
        problem.constraint_lower, problem.constraint_upper = limits(
            "lbg", inputs.lbg, "ubg", inputs.ubg, None
        )
        return problem

    def counts(self) -> dict[str, tuple[int, float]]:
        """The calls and seconds of each function in the last solve, under CasADi's names."""
        clocks: dict[str, Any] = dict(self._clocks)
        if (parts := self._parts) is not None:
            clocks.update(nlp_f=parts.objective.values, nlp_grad_f=parts.objective.derivative)
            for block in parts.blocks:
                clocks.update(nlp_g=block.values, nlp_jac_g=block.derivative)
        return {name: (clock.calls, clock.seconds) for name, clock in clocks.items()}

    def solve(self, inputs: Inputs, watch: Callable[[State], bool] | None = None) -> Result:
        """`watch` sees the start and each iterate, and returns True to stop."""
        started, self._parts = perf_counter(), None
        for clock in self._clocks.values():
            clock.reset()
        if not all_finite(inputs.x0):
            index = np.flatnonzero(~np.isfinite(inputs.x0))[0]
            return _unstarted(inputs, f"x0[{index}] is {inputs.x0[index]}; it must be finite.")
        problem = self.problem(inputs)
        if watch is not None:
            first = self._first_state(problem, inputs)
            if watch(first):
                return replace(first, status=Status.STOPPED, message="The callback asked to stop.")
        guess = self._multipliers(inputs)
        goes_on = guess is not None and self._goes_on(inputs)
        start, self._parts = self._start(inputs, guess, keep_sizes=goes_on), parts_of(problem)
        self._latest = solve_parts(problem, self._parts, self._options, start, watch, started)
        if not goes_on:
            self._magnitude = max_norm(self._latest.x)
        failure = getattr(self._functions, "failure", "")
        if failure and self._latest.status is Status.EVALUATION_ERROR:
            return replace(self._latest, message=f"{self._latest.message} CasADi: {failure}")
        return self._latest

    def confirm(self, inputs: Inputs) -> Result:
        """Solve, quietly, from what is said to be a solution with its multipliers."""
        start = self._start(inputs, (inputs.lam_g0, inputs.lam_x0), keep_sizes=False)
        problem = self.problem(inputs)
        options = parse_options({**self._translation.options, "verbose": 0})
        return solve_parts(problem, parts_of(problem), options, start, None, perf_counter())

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
        """Whether the last solve's sizes serve. At another magnitude they would mislead."""
        is_like = 0.1 * self._magnitude <= max_norm(inputs.x0) <= 10 * self._magnitude
        return is_like and self._latest is not None and self._latest.success

    def _start(
        self, inputs: Inputs, guess: tuple[Vector, Vector] | None, *, keep_sizes: bool
    ) -> Restart:
        """It always hands on the symbolic analyses."""
        latest, (y, z) = self._latest, guess or (None, None)
        if latest is None:
            return Restart(inputs.x0, y, z)
        learnt = (latest._sizes, latest._warm_start) if keep_sizes else ()
        return Restart(inputs.x0, y, z, latest._analyses, *learnt)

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
