"""Solve an `Opti`, and keep its solver for the next time."""

import weakref
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from itertools import count
from typing import Any

import casadi

from eqtr.casadi._opti.probe import chosen_solver
from eqtr.casadi._opti.views import Debug, Solution
from eqtr.casadi._program import Outputs
from eqtr.casadi._runner import Run, matrix_of
from eqtr.casadi._settings import flattened
from eqtr.casadi._solver import Solver, nlpsol

_MARK = "eqtr"  # a key among an Opti's results, which a solve by CasADi removes
_CHOOSE_SOLVER = casadi.Opti.solver  # as it is without `in_place_of_ipopt`


class Companion:
    """What eqtr knows of one `Opti`, which holds it.

    Attributes:
        overrides: Options that go before those given to `opti.solver`.
    """

    def __init__(self, opti: casadi.Opti) -> None:
        self._opti = weakref.ref(opti)
        self.overrides: dict[str, Any] | None = None
        self._solver: Solver | None = None
        self._built_from: tuple[Any, ...] = ()
        self._expressions: tuple[casadi.MX, ...] = ()  # kept, so that their hashes stay their own
        self._run: Run | None = None
        self._callback = getattr(opti, "_cb", None)  # where `opti.callback` keeps it
        # Attributes of this one object, which go before its class's.
        opti.solver, opti.callback_class = self.choose, self._set_callback
        opti._debug = opti._advanced = self._copy
        for name in ("stats", "return_status", "_casadi_solver"):
            setattr(opti, name, partial(self._ask_copy, name))

    @staticmethod
    def of(opti: casadi.Opti) -> "Companion":
        known = vars(opti).get("_eqtr")
        if known is None or known._opti() is not opti:
            opti._eqtr = Companion(opti)
        return opti._eqtr

    @cached_property
    def choice(self) -> tuple[str, dict[str, Any]]:
        """The solver's name and options."""
        return chosen_solver(self._opti())

    def choose(self, solver: str, plugin_options: Any = None, solver_options: Any = None) -> None:
        """`opti.solver`."""
        outer, inner = plugin_options or {}, solver_options or {}
        _CHOOSE_SOLVER(self._opti(), solver, outer, inner)
        self.choice = solver, flattened(outer) | flattened(inner) if solver == "ipopt" else {}

    def solve(self, *, accept_limit: bool) -> Solution:
        opti = self._opti()
        stack = casadi.OptiAdvanced(opti)  # not a copy
        solver = self._current_solver(stack)
        stack.solve_prepare()
        runner, self._run = solver._runner, None
        earlier_watch = runner.watch
        if self._callback is not None:
            runner.watch = partial(_show, stack, self._callback, count())
        try:
            stack.res({**solver.call(stack.arg()), _MARK: 1})
        except BaseException:  # Ctrl-C, too, leaves the best point for `opti.debug`
            if runner.latest is not None:
                _store(stack, runner.latest.outputs)
            raise
        finally:
            runner.watch, self._run = earlier_watch, runner.latest
        run = self._run
        assert run is not None
        if not (run.result.success or (accept_limit and run.is_limited)):
            raise RuntimeError(
                f"Solver failed: {run.result.message} You may use opti.debug.value to investigate "
                f"the latest values of variables. return_status is '{run.return_status}'"
            )
        return Solution(Debug(opti, run, solver))

    def to_function(self, name: str, *arguments: Any) -> casadi.Function:
        """`opti.to_function`, in each of its three forms."""
        options = (
            dict(arguments[-1]) if len(arguments) > 1 and _is_dictionary(arguments[-1]) else {}
        )
        options.pop("helper_options", None)
        if _is_dictionary(arguments[0]):
            names = arguments[1:3]
            inputs, outputs = ([arguments[0][key] for key in keys] for keys in names)
        else:
            inputs, outputs, *names = (each for each in arguments if not _is_dictionary(each))  # type: ignore[assignment]
        for index, symbols in enumerate(inputs):
            if not (isinstance(symbols, casadi.MX) and symbols.is_valid_input()):
                raise RuntimeError(f"Argument {index} is not purely symbolic.")
        stack = casadi.OptiAdvanced(self._opti())
        solver = self._current_solver(stack)
        results = _solved(stack, solver, inputs, outputs)
        return _OptiFunction(solver, name, inputs, results, *names, options)

    def _current_solver(self, stack: casadi.OptiAdvanced) -> Solver:
        if stack.problem_dirty():
            stack.bake()
        options = flattened(self.choice[1]) | (self.overrides or {})
        expressions = stack.x, stack.p, stack.f, stack.g
        scales = [each.nonzeros() for each in _scales(stack)]
        source = [*map(hash, expressions)], scales, _comparable(options)
        if self._solver is None or source != self._built_from:
            _check_constraints(stack)
            self._solver = nlpsol("solver", _scaled_model(stack), options)
            self._built_from, self._expressions = source, expressions
        return self._solver

    def _set_callback(self, *callback: casadi.OptiCallback) -> None:
        casadi.Opti.callback_class(self._opti(), *callback)
        self._callback = callback[0] if callback else None

    def _copy(self) -> casadi.OptiAdvanced:
        opti = self._opti()
        if self._solver is not None and _MARK in casadi.OptiAdvanced(opti).res():
            return Debug(opti, self._run, self._solver)
        return casadi.Opti._debug(opti)

    def _ask_copy(self, name: str) -> Any:
        return getattr(self._copy(), name)()


class _OptiFunction(casadi.Function):  # type: ignore[misc]
    def __init__(self, solver: Solver, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._solver = solver

    def stats(self, *memory: int) -> dict[str, Any]:
        return self._solver.stats()

    def __copy__(self) -> "_OptiFunction":
        return self

    def __deepcopy__(self, memo: Any = None) -> "_OptiFunction":
        return self


def _is_dictionary(value: Any) -> bool:
    return isinstance(value, Mapping)


def _comparable(options: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: hash(value) if isinstance(value, casadi.Function) else repr(value)
        for name, value in options.items()
    }


def _show(
    stack: casadi.OptiAdvanced,
    callback: casadi.OptiCallback,
    counter: Iterator[int],
    outputs: Outputs,
) -> bool:
    _store(stack, outputs)
    callback.call(next(counter))
    return False


def _store(stack: casadi.OptiAdvanced, outputs: Outputs) -> None:
    stack.res({**{name: matrix_of(each) for name, each in outputs._asdict().items()}, _MARK: 1})


def _check_constraints(stack: casadi.OptiAdvanced) -> None:
    for constraint in stack.constraints():
        if stack.get_meta_con(constraint).type == casadi.OPTI_PSD:
            raise RuntimeError(
                "eqtr takes no matrix inequalities. For one on each entry, use casadi.vec.\n"
                + stack.describe(constraint)
            )
    for variable in stack.active_symvar(casadi.OPTI_VAR):
        if stack.get_meta(variable).domain != casadi.OPTI_DOMAIN_REAL:
            raise RuntimeError(f"eqtr takes no discrete variables.\n{stack.describe(variable)}")


def _scales(stack: casadi.OptiAdvanced) -> tuple[casadi.DM, ...]:
    """x = offset + scale * the solver's variable; f and g are divided by theirs."""
    of_x = stack.x_linear_scale_offset, stack.x_linear_scale
    return *of_x, casadi.DM(stack.f_linear_scale), stack.g_linear_scale


def _scaled_model(stack: casadi.OptiAdvanced) -> dict[str, casadi.MX]:
    """In the units of `stack.arg` and `stack.res`."""
    offset, scale, of_f, of_g = _scales(stack)
    x, p, f, g = stack.x, stack.p, stack.f, stack.g
    if not (offset.is_zero() and scale.is_one()):
        model, x = casadi.Function("model", [x, p], [f, g]), casadi.MX.sym("x", x.numel())
        f, g = model.call([offset + scale * x, p], True, False)
    return {"x": x, "p": p, "f": f / of_f, "g": g / of_g if g.numel() else g}


def _solved(
    stack: casadi.OptiAdvanced, solver: Solver, inputs: list[casadi.MX], outputs: list[casadi.MX]
) -> list[casadi.MX]:
    """The outputs at the solution. A symbol that is not among the inputs keeps today's value."""
    given = {hash(symbol) for each in inputs for symbol in each.primitives()}

    def start(kind: int) -> casadi.MX:
        pairs = zip(stack.active_symvar(kind), stack.active_values(kind), strict=True)
        parts = [symbol if hash(symbol) in given else casadi.MX(value) for symbol, value in pairs]
        return casadi.veccat(casadi.MX(0, 1), *parts)

    x, p, y = map(start, (casadi.OPTI_VAR, casadi.OPTI_PAR, casadi.OPTI_DUAL_G))
    offset, scale, of_f, of_g = _scales(stack)
    lbg, ubg = casadi.Function("limits", [stack.p], [stack.lbg, stack.ubg])(p)
    answer = solver(
        x0=(x - offset) / scale, p=p, lbg=lbg / of_g, ubg=ubg / of_g, lam_g0=y * of_g / of_f
    )
    report = casadi.Function("helper", [stack.x, stack.p, stack.lam_g], outputs)
    return report.call([offset + scale * answer["x"], p, answer["lam_g"] * of_f / of_g])
