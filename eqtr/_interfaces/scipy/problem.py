"""A Problem from the arguments of `scipy.optimize.minimize`."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import SR1

from eqtr._arguments import finite_vector
from eqtr._functions.function import Function, Objective
from eqtr._functions.parts import Parts
from eqtr._interfaces.scipy.functions import (
    ValueAndGradient,
    check_hess,
    read_bounds,
    read_constraints,
    read_scheme,
    with_arguments,
)
from eqtr._interfaces.scipy.hessian import HessianTerm, LagrangianHessian, ProductTerm
from eqtr._interfaces.scipy.options import Settings
from eqtr._options import EQUALITY_METHODS
from eqtr._problem import Names, Problem
from eqtr._types import Mask, Vector


class _RowNames(Sequence[str]):
    """Names such as 1[4], entry 4 of constraint 1, made only when a message needs one."""

    def __init__(self, rows: list[slice]) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return self._rows[-1].stop if self._rows else 0

    def __getitem__(self, row: Any) -> Any:
        if not 0 <= row < len(self):
            raise IndexError(row)
        owner = bisect_right(self._rows, row, key=lambda rows: rows.start) - 1
        rows = self._rows[owner]
        return str(owner) if rows.stop - rows.start == 1 else f"{owner}[{row - rows.start}]"


class SciPyProblem:
    """One call's arguments. It keeps counts and cached values, so it serves a single solve."""

    def __init__(
        self,
        settings: Settings,
        fun: Any,
        x0: Any,
        args: Any,
        jac: Any,
        hess: Any,
        hessp: Any,
        bounds: Any,
        constraints: Any,
    ) -> None:
        x0 = finite_vector("x0", x0)
        extra = args if isinstance(args, tuple) else (args,)
        fun, jac, hess, hessp = (with_arguments(part, extra) for part in (fun, jac, hess, hessp))
        self.objective = self._read_objective(fun, jac, x0.size, settings)
        check_hess("hess", hess)
        if hessp is not None and not callable(hessp):
            raise ValueError(f"hessp must be a function, not {type(hessp).__name__}.")
        lower, upper = read_bounds(bounds, x0.size)
        self.has_bounds = bounds is not None
        start = np.clip(x0, lower, upper)
        self.constraints = read_constraints(constraints, start, settings)
        self.rows: list[slice] = []
        m = 0
        for constraint in self.constraints:
            self.rows.append(slice(m, m + constraint.lower.size))
            m = self.rows[-1].stop

        self.keywords = dict(settings.keywords)
        self.terms: dict[Function, HessianTerm] = {}
        differenced: list[Function] = []
        if self.keywords.get("hessian", "auto") in ("auto", "exact"):
            differenced = self._read_hessians(hess, hessp, x0.size)
        keep_feasible = self._joined([part.keep_feasible for part in self.constraints], bool)
        objective_known, constraints_known = self._coverage(differenced)
        row_lower = self._joined([part.lower for part in self.constraints], float)
        row_upper = self._joined([part.upper for part in self.constraints], float)
        self.problem = Problem(
            x0=x0,
            objective=self.objective.values.function,
            constraints=self._constraint_values if m else None,
            lower=lower,
            upper=upper,
            constraint_lower=row_lower,
            constraint_upper=row_upper,
            maximize=settings.maximize,
            **LagrangianHessian(list(self.terms.values())).keywords(start, m),
        )
        # SciPy's limits hold however large. The equality methods take none, so for them a huge
        # one can only stand for none.
        if self.keywords["method"] not in EQUALITY_METHODS:
            self.problem.lower, self.problem.upper = lower, upper
            self.problem.constraint_lower, self.problem.constraint_upper = row_lower, row_upper
        self.problem._names = Names(None, _RowNames(self.rows) if len(self.rows) > 1 else None)
        self.parts = Parts(
            objective_hessian_known=objective_known,
            constraint_hessians_known=constraints_known,
            keep_feasible=keep_feasible if keep_feasible.any() else None,
            objective=self.objective,
            blocks=tuple(part.block for part in self.constraints if part.lower.size),
            differenced=tuple(differenced),
        )

    @property
    def nfev(self) -> int:
        return (self._pair or self.objective.values).calls

    def nhev(self, function: Function) -> int:
        return self.terms[function].calls if function in self.terms else 0

    def _read_objective(self, fun: Any, jac: Any, size: int, settings: Settings) -> Objective:
        if not callable(fun):
            raise ValueError(f"fun must be a function, not {type(fun).__name__}.")
        self._pair, names = None, ("fun", "jac")
        if isinstance(jac, int | np.bool_):
            jac = bool(jac)
        if jac is True:
            self._pair, names = ValueAndGradient(fun), ("fun", "fun, as its gradient,")
            fun, jac = self._pair.value, self._pair.gradient
        scheme = read_scheme("jac", jac, size, settings)
        return Objective(fun, jac if callable(jac) else None, size, scheme, names)

    def _read_hessians(self, hess: Any, hessp: Any, size: int) -> list[Function]:
        """Fill `terms`, and return the functions whose Hessians are to be differenced."""
        given: list[tuple[str, Function, Any, slice | None]] = [
            ("hess", self.objective, hess, None)
        ]
        for part, rows in zip(self.constraints, self.rows, strict=True):
            if part.lower.size:
                given.append((f"{part.name}.hess", part.block, part.hess, rows))
        if hess is None and hessp is not None:
            self.terms[self.objective] = ProductTerm("hessp", hessp, size)
        for name, function, second, span in given:
            if callable(second):
                self.terms[function] = HessianTerm(name, second, size, span)
        differenced = [function for _, function, second, _ in given if isinstance(second, str)]
        wants_sr1 = any(isinstance(second, SR1) for _, _, second, _ in given)
        if wants_sr1 and not self.terms and not differenced:
            self.keywords.setdefault("hessian", "sr1")
        return differenced

    def _coverage(self, differenced: list[Function]) -> tuple[bool, Mask | None]:
        """The parts that need no quasi-Newton term beside the evaluator's Hessian."""
        covered = {*self.terms, *differenced}
        if not covered:
            return True, None
        known = self._joined(
            [
                np.full(part.lower.size, part.linear or part.block in covered)
                for part in self.constraints
            ],
            bool,
        )
        return self.objective in covered, None if known.all() else known

    def _constraint_values(self, x: Vector) -> Vector:
        return self._joined([part.block.values.at(x) for part in self.constraints], float)

    @staticmethod
    def _joined(parts: list[Any], dtype: type) -> Any:
        return np.concatenate([np.zeros(0, dtype), *parts])
