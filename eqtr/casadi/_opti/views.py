"""What a solve leaves on an `Opti`. CasADi's own classes would ask a solver that they lack."""

from typing import Any

import casadi
import numpy as np

from eqtr.casadi._runner import Run


class Debug(casadi.OptiAdvanced):  # type: ignore[misc]
    """A copy of an `Opti`, as `opti.debug` is, after a solve by eqtr."""

    def __init__(self, opti: casadi.Opti, run: Run | None, solver: casadi.Function) -> None:
        super().__init__(casadi.Opti.copy(opti))
        self._run, self._solver = run, solver

    def stats(self) -> dict[str, Any]:
        if self._run is None:
            raise RuntimeError("No stats available: the solve has not finished.")
        return self._run.stats()

    def return_status(self) -> str:
        return "unknown" if self._run is None else self._run.return_status

    def show_infeasibilities(self, tol: float = 0.0, opts: Any = None) -> None:
        lower, values, upper = (
            np.ravel(self.value(casadi.densify(each))) for each in (self.lbg, self.g, self.ubg)
        )
        violations = np.maximum(lower - values, values - upper)
        print(f"Violated constraints (tol {tol:g}), in order of declaration:")
        for row in np.flatnonzero(~(violations <= tol)).tolist():
            limits = f"{lower[row]:g} <= {values[row]:g} <= {upper[row]:g}"
            print(f"------- i = {row}/{values.size} ------\n{limits} (viol {violations[row]:g})")
            print(self.g_describe(row, opts or {}))

    def _casadi_solver(self) -> casadi.Function:
        return self._solver

    def _debug(self) -> "Debug":
        return Debug(self, self._run, self._solver)

    def __deepcopy__(self, memo: Any = None) -> "Debug":
        return self._debug()

    _advanced = __copy__ = _debug


class Solution(casadi.OptiSol):  # type: ignore[misc]
    """As `casadi.OptiSol`, which only CasADi can construct."""

    def __init__(self, copy: Debug) -> None:
        self._copy = copy

    def value(self, *arguments: Any) -> Any:
        return self._copy.value(*arguments)

    def value_variables(self) -> list[casadi.MX]:
        return self._copy.value_variables()

    def value_parameters(self) -> list[casadi.MX]:
        return self._copy.value_parameters()

    def stats(self) -> dict[str, Any]:
        return self._copy.stats()

    def type_name(self) -> str:
        return "OptiSol"

    def str(self, *more: bool) -> Any:  # `print` and `repr` come here
        return f"{self._copy.return_status()}: {self._copy.stats()['message']}"

    def disp(self, *more: bool) -> None:
        print(self.str())

    def _opti(self) -> Debug:
        return self._copy

    def __copy__(self) -> "Solution":
        return self

    def __deepcopy__(self, memo: Any = None) -> "Solution":
        return self
