"""An oracle's values and derivatives on NumPy's arrays, from CasADi or the expression engine."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import casadi
import numpy as np

from eqtr._expressions.functions import GraphFunctions
from eqtr._types import Indices, Vector
from eqtr.casadi._graph import graph_functions
from eqtr.casadi._settings import Settings

FEWEST_INSTRUCTIONS = 500  # CasADi's interpreter is the quicker on a shorter function

# As CasADi makes them for Ipopt, so that compiled models and users' own derivatives fit.
_POINT, _WEIGHTED = ["x", "p"], ["x", "p", "lam:f", "lam:g"]
SIGNATURES = {
    "nlp_f": (_POINT, ["f"]),
    "nlp_g": (_POINT, ["g"]),
    "nlp_grad": (_WEIGHTED, ["f", "g", "grad:gamma:x", "grad:gamma:p"]),
    "nlp_grad_f": (_POINT, ["f", "grad:f:x"]),
    "nlp_hess_l": (_WEIGHTED, ["triu:hess:gamma:x:x"]),
    "nlp_jac_g": (_POINT, ["g", "jac:g:x"]),
}
_GIVEN_AS = {"nlp_grad_f": "grad_f", "nlp_jac_g": "jac_g", "nlp_hess_l": "hess_lag"}


def is_symbolic(oracle: casadi.Function) -> bool:
    """Whether it has expressions, as a compiled model has not."""
    return oracle.is_a("SXFunction") or oracle.is_a("MXFunction")


def derived(oracle: casadi.Function, name: str, settings: Settings) -> casadi.Function:
    """The function of that name in `SIGNATURES`."""
    if name not in SIGNATURES:
        raise RuntimeError(f"No function {name!r}. There are {', '.join(SIGNATURES)}.")
    given = settings.derivatives.get(_GIVEN_AS.get(name, ""))
    if given is None:
        return _made(oracle, name, SIGNATURES[name], settings)
    n, m, count = oracle.nnz_in(0), oracle.nnz_out(1), oracle.nnz_in(1)
    inputs = [given.nnz_in(index) for index in range(given.n_in())]
    last = given.size_out(given.n_out() - 1)
    shapes = {"nlp_grad_f": [(n, 1), (1, n)], "nlp_jac_g": [(m, n)], "nlp_hess_l": [(n, n)]}[name]
    if inputs != [n, count, 1, m][: len(SIGNATURES[name][0])] or last not in shapes:
        takes, gives = (", ".join(names) for names in SIGNATURES[name])
        raise ValueError(f"{_GIVEN_AS[name]} must map ({takes}) to ({gives}), unlike {given}.")
    return given


def _made(
    oracle: casadi.Function, name: str, signature: tuple[list[str], list[str]], settings: Settings
) -> casadi.Function:
    options = settings.common_options | settings.specific_options.get(name, {})
    if settings.compilation and is_symbolic(oracle):
        options["final_options"] = settings.compilation | options.get("final_options", {})
    return oracle.factory(name, *signature, {"gamma": ["f", "g"]}, options)


class Buffered:
    """Gives the nonzeros of a function's last output, without CasADi's slow conversions."""

    def __init__(self, function: casadi.Function) -> None:
        last = function.n_out() - 1
        self._function, self.sparsity = function, function.sparsity_out(last)
        self._inputs = [np.zeros(function.nnz_in(index)) for index in range(function.n_in())]
        self._output = np.zeros(self.sparsity.nnz())
        self.failure = ""  # CasADi's reason, if the last call failed
        self._buffer, self._run = function.buffer()
        for index, array in enumerate(self._inputs):
            self._buffer.set_arg(index, array.data)
        self._buffer.set_res(last, self._output.data)

    def __call__(self, *arguments: Vector | float) -> Vector:
        """NaN where it fails, as an integrator may at a trial point."""
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        try:
            self._run()
            self.failure = "Evaluation failed." if self._buffer.ret() else ""
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            self.failure = str(error).splitlines()[-1]
        return np.full(self._output.size, np.nan) if self.failure else self._output.copy()

    def structure(self) -> tuple[Indices, Indices]:
        rows, columns = (np.array(each, np.intp) for each in self.sparsity.get_triplet())
        rows.flags.writeable = columns.flags.writeable = False  # `Problem` then needs no copy
        return rows, columns


class DenseBuffered(Buffered):
    """Gives every entry, column by column."""

    def __init__(self, function: casadi.Function) -> None:
        super().__init__(function)
        self._size, self._places = self.sparsity.numel(), np.array(self.sparsity.find(), np.intp)

    def __call__(self, *arguments: Vector | float) -> Vector:
        values = np.zeros(self._size)
        values[self._places] = super().__call__(*arguments)
        return values


class CasadiFunctions:
    """The counterpart of `GraphFunctions`."""

    def __init__(self, oracle: casadi.Function, settings: Settings) -> None:
        self.parameters: Vector = np.zeros(oracle.nnz_in(1))
        self._objective = Buffered(derived(oracle, "nlp_f", settings))
        self._constraints = Buffered(derived(oracle, "nlp_g", settings))
        self._gradient = DenseBuffered(derived(oracle, "nlp_grad_f", settings))
        self._jacobian = Buffered(derived(oracle, "nlp_jac_g", settings))
        self._hessian = None
        choice = settings.translation.options.get("hessian", "auto")
        if choice in ("auto", "exact"):
            # A model may lack second derivatives, as one with a user's Callback often does.
            with suppress(*[RuntimeError] if choice == "auto" else []):
                self._hessian = Buffered(derived(oracle, "nlp_hess_l", settings))

    @property
    def failure(self) -> str:
        functions = self._objective, self._constraints, self._gradient, self._jacobian
        return next((each.failure for each in functions if each.failure), "")

    def keywords(self) -> dict[str, Any]:
        keywords = {
            "objective": lambda x: self._objective(x, self.parameters).item(),
            "gradient": lambda x: self._gradient(x, self.parameters),
            "constraints": lambda x: self._constraints(x, self.parameters),
            "jacobian": lambda x: self._jacobian(x, self.parameters),
            "jacobian_structure": self._jacobian.structure(),
        }
        if (hessian := self._hessian) is not None:
            if not (hessian.sparsity.is_triu() or hessian.sparsity.is_tril()):
                raise ValueError("hess_lag must give one triangle of the Hessian: use casadi.triu.")
            keywords["hessian"] = lambda x, y, weight: hessian(x, self.parameters, weight, y)
            keywords["hessian_structure"] = hessian.structure()
        return keywords


def functions_of(oracle: casadi.Function, settings: Settings) -> GraphFunctions | CasadiFunctions:
    suits_engine = (
        oracle.is_a("SXFunction")
        and oracle.n_instructions() >= FEWEST_INSTRUCTIONS
        and all(oracle.is_diff_in())
        and not settings.needs_casadis_functions
    )
    return (graph_functions(oracle) if suits_engine else None) or CasadiFunctions(oracle, settings)


def parameter_gradient(oracle: casadi.Function, settings: Settings) -> Callable[..., Vector]:
    """(x, p, 1, y) -> the gradient of the Lagrangian by the nonzeros of p."""
    signature = (_WEIGHTED, ["grad:gamma:p"]) if is_symbolic(oracle) else SIGNATURES["nlp_grad"]
    gradient = DenseBuffered(_made(oracle, "nlp_grad", signature, settings))
    places = np.array(oracle.sparsity_in(1).find(), np.intp)
    return lambda *arguments: gradient(*arguments)[places]
