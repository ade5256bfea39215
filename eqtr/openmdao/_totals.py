"""OpenMDAO's total derivatives, as a gradient and a sparse Jacobian."""

from typing import Any, NamedTuple

import numpy as np
from openmdao.core.group import Group
from openmdao.core.total_jac import _TotalJacInfo
from scipy.sparse import coo_array, csr_array, vstack

from eqtr._types import Vector
from eqtr.openmdao._layout import Layout


class Slopes(NamedTuple):
    gradient: Vector
    jacobian: Any


class Totals:
    def __init__(self, driver: Any, layout: Layout) -> None:
        self._driver, self._layout, self._problem = driver, layout, driver._problem()
        self._linear: Any = None  # the constant rows
        self.pattern: Any = None  # of the objective and the other rows, if they are coloured

    def here(self) -> Slopes:
        """At the point where the model last ran."""
        layout, first = self._layout, self._linear is None
        if first:
            self._prepare()
        of = [layout.objective, *layout.nonlinear]
        totals = self._driver._compute_totals(of=of, wrt=layout.variables, return_format="array")
        if first:
            self._check_for_zeros()
        if self.pattern is None:
            rows = coo_array(totals)
        else:
            places = (self.pattern.row, self.pattern.col)
            rows = coo_array((totals[places], places), totals.shape)
        return Slopes(totals[0].copy(), vstack([rows.tocsr()[1:], self._linear], "csr"))

    def undefined(self) -> Slopes:
        layout = self._layout
        return Slopes(np.full(layout.n, np.nan), csr_array((layout.m, layout.n)))

    def _prepare(self) -> None:
        coloring = self._driver._get_coloring(run_model=False)
        if coloring is not None and not self._problem.model._owns_approx_jac:
            self.pattern = coo_array(coloring.get_dense_sparsity())
        self._linear = self._linear_rows()

    def _linear_rows(self) -> Any:
        layout = self._layout
        if not layout.linear:
            return csr_array((0, layout.n))
        approximate = self._problem.model._owns_approx_jac
        totals = _TotalJacInfo(self._problem, layout.linear, layout.variables, "array", approximate)
        # OpenMDAO would leave out the conversions that `units=` asks for, in these rows alone.
        totals._identify_unit_active_vars()
        return csr_array(totals.compute_totals())

    def _check_for_zeros(self) -> None:
        options = self._driver.options
        groups = self._problem.model.system_iter(include_self=True, recurse=True, typ=Group)
        behavior = options["singular_jac_behavior"]
        if behavior != "ignore" and not any(group._has_approx for group in groups):
            self._driver._total_jac.check_total_jac(
                raise_error=behavior == "error", tol=options["singular_jac_tol"]
            )
