"""A call of CasADi's solver, from arrays to arrays, and its statistics."""

import sys
from collections.abc import Callable
from functools import cached_property, partial
from threading import RLock
from time import perf_counter, process_time
from typing import Any, NamedTuple

import casadi
import numpy as np

from eqtr._interfaces.ipopt.statuses import RETURN_STATUSES
from eqtr._kernels.basics.bounds import first_conflict
from eqtr._result import Result, State, Status
from eqtr._types import Vector
from eqtr.casadi._functions import is_symbolic, parameter_gradient
from eqtr.casadi._program import Clock, Inputs, Outputs, Program, ProgramWithoutVariables
from eqtr.casadi._settings import Settings
from eqtr.casadi._simple_bounds import SimpleBounds

_COUNTED = "callback_fun nlp_f nlp_g nlp_grad nlp_grad_f nlp_hess_l nlp_jac_g total".split()
_HISTORY = {
    "obj": "fun",
    "inf_pr": "constr_violation",
    "inf_du": "optimality",
    "mu": "parameter",
    "d_norm": "step_norm",
}


class Run(NamedTuple):
    """A finished call."""

    inputs: Inputs
    outputs: Outputs
    result: Result
    clocks: dict[str, tuple[int, float]]  # calls, and seconds of wall time
    load: float  # processor time over wall time; reading that clock at each call would be slow

    @property
    def is_limited(self) -> bool:
        return self.result.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT)

    @property
    def return_status(self) -> str:
        return RETURN_STATUSES[self.result.status].name

    def stats(self) -> dict[str, Any]:
        result = self.result
        unified = "SUCCESS" if result.success else "LIMITED" if self.is_limited else "UNKNOWN"
        stats = {
            "success": result.success,
            "return_status": self.return_status,
            "unified_return_status": f"SOLVER_RET_{unified}",
            "message": result.message,
            "iter_count": result.nit,
            "iterations": {
                theirs: [float(getattr(record, ours)) for record in result.history]
                for theirs, ours in _HISTORY.items()
            },
        }
        for name in _COUNTED:
            calls, seconds = self.clocks.get(name, (0, 0.0))
            stats[f"n_call_{name}"], stats[f"t_wall_{name}"] = calls, seconds
            stats[f"t_proc_{name}"] = self.load * seconds
        return stats

    def print_times(self, title: str) -> None:
        print(f"{title:>12} {'t_proc':>12} {'t_wall':>12} {'n_eval':>8}")
        for name, (calls, seconds) in sorted(self.clocks.items()):
            if calls:
                wall = 1e3 * seconds
                print(f"{name:>12} {self.load * wall:10.3f}ms {wall:10.3f}ms {calls:8}")


class Runner:
    """One call at a time.

    Attributes:
        watch: Called with the outputs of the start and of each iterate. True stops the solve.
        latest: The last call, even if Ctrl-C ended it.
    """

    def __init__(self, name: str, oracle: casadi.Function, settings: Settings) -> None:
        self.name, self.oracle, self.settings = name, oracle, settings
        self.lock = RLock()
        self.latest: Run | None = None
        self.watch: Callable[[Outputs], bool] | None = None
        if settings.iteration_callback is not None:
            self.watch = _watcher(settings.iteration_callback, self.output_sparsities)
        self._reduction = None
        # The user's derivatives, like a compiled model's, are for all the rows.
        is_whole = settings.derivatives or not is_symbolic(oracle)
        if settings.detect_simple_bounds and not is_whole and oracle.nnz_in(0) * oracle.nnz_out(1):
            bounds = SimpleBounds(oracle)
            self._reduction = bounds, Program(bounds.oracle, settings)
        self._used = self.program if self._reduction is None else self._reduction[1]
        self._clocks = {"callback_fun": Clock(self._show)}
        if oracle.nnz_in(1) and settings.calc_lam_p and not settings.no_nlp_grad:
            self._clocks["nlp_grad"] = Clock(parameter_gradient(oracle, settings))

    @cached_property
    def program(self) -> Program:
        """With all the rows."""
        kind = Program if self.oracle.nnz_in(0) else ProgramWithoutVariables
        return kind(self.oracle, self.settings)

    @cached_property
    def output_sparsities(self) -> Outputs:
        x, p = self.oracle.sparsity_in(0), self.oracle.sparsity_in(1)
        f, g = self.oracle.sparsity_out(0), self.oracle.sparsity_out(1)
        return Outputs(x, f, g, x, g, p)

    @cached_property
    def input_sparsities(self) -> Inputs:
        x, _, g, _, _, p = self.output_sparsities
        return Inputs(x, p, x, x, g, g, x, g)

    def run(self, inputs: Inputs) -> Outputs:
        """It keeps the arrays, which must not change afterwards."""
        with self.lock:
            self.latest = None
            _check_limits("x", inputs.lbx, inputs.ubx)
            _check_limits("g", inputs.lbg, inputs.ubg)
            for clock in self._clocks.values():
                clock.reset()
            started = perf_counter(), process_time()
            try:
                result, lam_p = self._solve(inputs)
            except KeyboardInterrupt as interrupt:
                if hasattr(interrupt, "result"):
                    self._record(inputs, interrupt.result, np.nan * inputs.p, started)
                raise
            run = self._record(inputs, result, lam_p, started)
        if self.settings.print_time:
            run.print_times(self.name)
        if self.settings.error_on_fail and not result.success:
            raise RuntimeError(
                f"nlpsol process failed with {run.return_status}. {result.message} "
                "Without the option 'error_on_fail', the best point is returned."
            )
        return run.outputs

    def _solve(self, inputs: Inputs) -> tuple[Result, Vector]:
        result = self._reduction and self._solve_reduced(inputs, *self._reduction)
        if result is None:
            self._used = self.program
            show = partial(self._clocks["callback_fun"].call, inputs)
            result = self.program.solve(inputs, show if self.watch else None)
        if "nlp_grad" not in self._clocks:
            return result, np.full(inputs.p.size, np.nan)
        return result, -self._clocks["nlp_grad"].call(result.x, inputs.p, 1.0, result.multipliers)

    def _solve_reduced(
        self, inputs: Inputs, bounds: SimpleBounds, program: Program
    ) -> Result | None:
        """None if the simple rows cannot be bounds this time."""
        if (lines := bounds.lines(inputs)) is None:
            return None
        reduced = bounds.reduced(inputs, lines)
        if _conflict(reduced.lbx, reduced.ubx) >= 0:
            return None

        def show(state: State) -> bool:
            return self._clocks["callback_fun"].call(inputs, bounds.restored(state, reduced, lines))

        self._used = program
        try:
            result = program.solve(reduced, show if self.watch else None)
        except KeyboardInterrupt as interrupt:
            if hasattr(interrupt, "result"):
                interrupt.result = bounds.restored(interrupt.result, reduced, lines)
            raise
        held = bounds.hold_at(result.x, inputs.p, lines)
        return bounds.restored(result, reduced, lines) if held else None

    def _show(self, inputs: Inputs, state: State) -> bool:
        if self.watch is None or state.nit % self.settings.iteration_callback_step:
            return False
        try:
            return self.watch(_outputs(state, np.zeros(inputs.p.size)))
        except Exception as error:  # as with Ipopt, it ends the solve but not the program
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            print(f"eqtr: the iteration callback raised {error!r}", file=sys.stderr)
            return not self.settings.iteration_callback_ignore_errors

    def _record(
        self, inputs: Inputs, result: Result, lam_p: Vector, started: tuple[float, float]
    ) -> Run:
        processor, wall = process_time() - started[1], perf_counter() - started[0]
        counts = self._used.counts()
        for name, clock in self._clocks.items():
            counts[name] = clock.calls, clock.seconds
        counts["total"] = 1, wall
        self.latest = Run(inputs, _outputs(result, lam_p), result, counts, processor / wall)
        return self.latest


def matrix_of(values: Vector | float) -> casadi.DM:
    """A column. CasADi reads a list much faster than an array."""
    return casadi.DM(np.ravel(values).tolist())


def _outputs(state: State, lam_p: Vector) -> Outputs:
    return Outputs(
        state.x, state.fun, state.constraints, state.bound_multipliers, state.multipliers, lam_p
    )


def _conflict(lower: Vector, upper: Vector) -> int:
    """The first pair of limits that no number lies between, or -1."""
    return first_conflict(lower, upper, np.inf)


def _check_limits(name: str, lower: Vector, upper: Vector) -> None:
    if (index := _conflict(lower, upper)) >= 0:
        raise RuntimeError(
            f"Ill-posed problem detected: no number lies between lb{name}[{index}] = "
            f"{lower[index]} and ub{name}[{index}] = {upper[index]}."
        )


def _watcher(callback: casadi.Function, sparsities: Outputs) -> Callable[[Outputs], bool]:
    """An input of the callback may be empty, and is then left out."""
    sizes = [callback.numel_in(index) for index in range(callback.n_in())]
    fits = len(sizes) == len(sparsities) and all(
        size in (0, sparsity.numel()) for size, sparsity in zip(sizes, sparsities, strict=True)
    )
    if not fits or callback.n_out() != 1 or callback.numel_out(0) != 1:
        names = ", ".join(Outputs._fields)
        raise ValueError(f"iteration_callback must map ({names}) to a number, unlike {callback}.")

    def watch(outputs: Outputs) -> bool:
        arguments = [
            casadi.DM(sparsity, matrix_of(values)) if size else casadi.DM()
            for size, sparsity, values in zip(sizes, sparsities, outputs, strict=True)
        ]
        return float(callback.call(arguments)[0]) != 0

    return watch
