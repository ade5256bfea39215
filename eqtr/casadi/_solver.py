"""`nlpsol`: a CasADi function that solves with eqtr."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from threading import Lock, local
from typing import Any

import casadi
import numpy as np

from eqtr._types import Vector
from eqtr.casadi._callback import ArrayCallback
from eqtr.casadi._derivatives import Derivatives
from eqtr.casadi._functions import SIGNATURES, derived
from eqtr.casadi._oracle import oracle_of
from eqtr.casadi._program import DEFAULTS, Inputs, Outputs
from eqtr.casadi._runner import Runner
from eqtr.casadi._settings import read_settings

_POSITIONS = {name: index for index, name in enumerate(Inputs._fields)}

# The callbacks of solvers that Python has let go of, but that a graph may still call.
_orphans: list[tuple[casadi.WeakRef, ArrayCallback]] = []
_orphans_lock = Lock()


def nlpsol(name: str, nlp: Any, options: Mapping[str, Any] | None = None) -> "Solver":
    """A solver that is called, and answers, as that of `casadi.nlpsol(name, "ipopt", ...)`.

    Args:
        name: Of the function.
        nlp: A dictionary of the expressions "x", "p", "f" and "g", or another form that
            `casadi.nlpsol` takes.
        options: Those of `casadi.nlpsol`, of Ipopt and of `eqtr.solve`. The last two kinds may be
            bare, or under "ipopt" or "eqtr".

    Raises:
        ValueError: The model or an option is malformed.
    """
    if isinstance(nlp, str) and nlp in ("ipopt", "eqtr"):
        raise ValueError(f"eqtr.casadi.nlpsol takes no plug-in's name: leave out {nlp!r}.")
    if not (isinstance(name, str) and casadi.Function.check_name(name)):
        raise ValueError(f"{name!r} is not a name that CasADi allows for a function.")
    with _orphans_lock:
        for index in reversed(range(len(_orphans))):
            if not _orphans[index][0].alive():
                del _orphans[index]
    settings = read_settings(options)
    return Solver(Runner(name, oracle_of(nlp, settings), settings), options)


class _DirectCall(local):
    """What a call from Python hands round CasADi, and what it gets back that way."""

    arrays: dict[int, Vector] | None = None
    error: BaseException | None = None


class _Solve(ArrayCallback):
    def __init__(self, runner: Runner) -> None:
        self.runner, self.direct = runner, _DirectCall()
        self._derivatives = Derivatives(runner)
        inputs, outputs = runner.input_sparsities._asdict(), runner.output_sparsities._asdict()
        is_datum = [not name.endswith("0") for name in inputs]  # and not a guess
        super().__init__(runner.name, inputs, outputs, {"is_diff_in": is_datum})

    def compute(self, arguments: list[Vector]) -> Sequence[Vector | float]:
        direct, arrays = self.direct, self.direct.arrays
        if arrays is None:
            return self.runner.run(Inputs(*arguments))
        for index, array in arrays.items():
            arguments[index] = array
        try:
            return () if direct.error else self.runner.run(Inputs(*arguments))
        except BaseException as error:  # CasADi would print the inputs, and change its type
            direct.error = error
            return ()

    def get_forward(self, count: int, *signature: Any) -> casadi.Function:
        return self._derivatives.forward(self, count, *signature)

    def get_reverse(self, count: int, *signature: Any) -> casadi.Function:
        return self._derivatives.reverse(self, count, *signature)


class Solver(casadi.Function):  # type: ignore[misc]
    """A graph round the callback, since only a graph's inputs can have infinite defaults."""

    def __init__(self, runner: Runner, options: Mapping[str, Any] | None) -> None:
        callback = _Solve(runner)
        x0 = callback.mx_in(0)
        # Each graph that calls the solver holds this function, which shows when the last has gone.
        self._witness = casadi.Function("start", [x0], [x0], {"never_inline": True})
        super().__init__(*self._graph_round(callback))
        self._runner, self._callback, self._options = runner, callback, options
        self._sizes = [each.nnz() for each in runner.input_sparsities]
        self._shapes = [_plain_shapes(each) for each in runner.input_sparsities]
        self._functions: dict[str, casadi.Function] = {}
        orphan = casadi.WeakRef(self._witness), callback
        weakref.finalize(self, _orphans.append, orphan).atexit = False

    def call(self, arguments: Any, *flags: bool) -> Any:
        """Numbers and arrays go round CasADi's conversions, which take longer than a re-solve."""
        by_name = isinstance(arguments, dict)
        if by_name and arguments.keys() <= _POSITIONS.keys():
            given = {_POSITIONS[name]: value for name, value in arguments.items()}
        elif isinstance(arguments, list | tuple) and len(arguments) == len(_POSITIONS):
            given = dict(enumerate(arguments))
        else:
            return super().call(arguments, *flags)
        arrays, others = {}, {}
        for index, name in enumerate(Inputs._fields):
            value = given.get(index, DEFAULTS[index])
            if (array := self._array(index, value)) is not None:
                arrays[index] = array
            elif isinstance(value, casadi.DM) or hasattr(value, "__DM__"):
                others[name] = value
            else:
                return super().call(arguments, *flags)
        results = self._directly(arrays, lambda: self._callback.call(others))
        return results if by_name else [results[name] for name in Outputs._fields]

    def stats(self, *memory: int) -> dict[str, Any]:
        """Of the last call, under the names that CasADi gives Ipopt's."""
        if self._runner.latest is None:
            raise RuntimeError(f"No stats available: {self.name()!r} has not finished a call.")
        return self._runner.latest.stats()

    def forward(self, count: int) -> casadi.Function:
        """At the solution that it is given. The graph's own derivative would solve again."""
        return casadi.Function(*self._graph_round(self._callback.forward(count)))

    def reverse(self, count: int) -> casadi.Function:
        return casadi.Function(*self._graph_round(self._callback.reverse(count)))

    def oracle(self) -> casadi.Function:
        return self._runner.oracle

    def has_function(self, name: str) -> bool:
        return name in SIGNATURES

    def get_function(self, name: str | None = None) -> Any:
        if name is None:
            return list(SIGNATURES)
        if name not in self._functions:
            self._functions[name] = derived(self.oracle(), name, self._runner.settings)
        return self._functions[name]

    def generate_dependencies(self, file: str, options: Mapping[str, Any] | None = None) -> str:
        """C code for the model and its derivatives. Compiled, it is a form of `nlp`."""
        generator = casadi.CodeGenerator(file, dict(options or {}))
        for function in (self.oracle(), *map(self.get_function, SIGNATURES)):
            generator.add(function)
        return generator.generate()

    def __reduce__(self) -> tuple[Any, ...]:
        return nlpsol, (self.name(), self.oracle(), self._options)

    def __copy__(self) -> "Solver":
        return self  # copies of any CasADi function share one object

    def __deepcopy__(self, memo: Any = None) -> "Solver":
        return self

    def _graph_round(self, inner: casadi.Function) -> tuple[Any, ...]:
        """The arguments of `casadi.Function`. The first inputs of `inner` are the solver's."""
        x0, *others = inner.mx_in()
        options = {
            "default_in": [*DEFAULTS, *[0.0] * (inner.n_in() - len(DEFAULTS))],
            "is_diff_in": inner.is_diff_in(),
            "always_inline": True,  # or a derivative would solve again
        }
        outputs = inner.call([self._witness(x0), *others])
        return inner.name(), [x0, *others], outputs, inner.name_in(), inner.name_out(), options

    def _array(self, index: int, value: Any) -> Vector | None:
        """None leaves the value to CasADi."""
        if type(value) is casadi.DM:
            return None
        if isinstance(value, float | int):
            return np.full(self._sizes[index], value, float)
        if type(value) in (list, tuple) and all(isinstance(entry, Real) for entry in value):
            value = np.array(value, float)
        if type(value) is np.ndarray and value.dtype.kind in "fiu":
            return value.astype(float).ravel("F") if value.shape in self._shapes[index] else None
        return None

    def _directly(self, arrays: dict[int, Vector], call: Callable[[], Any]) -> Any:
        direct = self._callback.direct
        direct.arrays = arrays
        try:
            results = call()
        finally:
            error, direct.arrays, direct.error = direct.error, None, None
        if error is not None:
            raise error
        return results


def _plain_shapes(sparsity: casadi.Sparsity) -> list[tuple[int, ...]]:
    """Of the arrays whose entries, column by column, are the nonzeros."""
    if not sparsity.is_dense():
        return []
    return [sparsity.size(), *([(sparsity.nnz(),)] if sparsity.is_vector() else [])]
