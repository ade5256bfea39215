"""Constraints that are linear in one variable, as bounds on that variable."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import casadi
import numpy as np

from eqtr._result import State
from eqtr._types import Indices, Vector
from eqtr.casadi._functions import DenseBuffered
from eqtr.casadi._program import Inputs

AnyState = TypeVar("AnyState", bound=State)


class Lines(NamedTuple):
    """For each simple row: slope * x + offset, and the bounds on x that its limits come to."""

    slopes: Vector
    offsets: Vector
    lower: Vector
    upper: Vector


class SimpleBounds:
    """Its `oracle` is the model without the simple rows."""

    def __init__(self, oracle: casadi.Function) -> None:
        x, p = oracle.sx_in() if oracle.is_a("SXFunction") else oracle.mx_in()
        f, g = map(casadi.densify, oracle.call([x, p], True, False))
        rows, columns = (np.array(each, int) for each in oracle.jac_sparsity(1, 0).get_triplet())
        simple = np.bincount(rows, minlength=g.numel()) == 1
        simple &= ~np.array(casadi.which_depends(g, x, 2, True), bool)
        self._rows, self._columns = rows[simple[rows]], columns[simple[rows]]
        self._kept = np.flatnonzero(~simple)
        self.oracle = casadi.Function(
            "nlp", [x, p], [f, _entries(g, self._kept)], ["x", "p"], ["f", "g"]
        )
        values = _entries(g, self._rows)
        slopes = casadi.jtimes(values, x, type(x).ones(x.sparsity()))
        self._values = DenseBuffered(casadi.Function("values", [x, p], [values]))
        self._slopes = DenseBuffered(casadi.Function("slopes", [x, p], [slopes]))

    def lines(self, inputs: Inputs) -> Lines | None:
        """None if a row has lost its slope for these parameters."""
        slopes, offsets = self._slopes(0.0, inputs.p), self._values(0.0, inputs.p)
        if not (slopes.all() and np.isfinite([slopes, offsets]).all()):
            return None
        with np.errstate(over="ignore"):
            ends = [(limits[self._rows] - offsets) / slopes for limits in (inputs.lbg, inputs.ubg)]
        return Lines(slopes, offsets, np.minimum(*ends), np.maximum(*ends))

    def reduced(self, inputs: Inputs, lines: Lines) -> Inputs:
        lbx, ubx, lam_x0 = inputs.lbx.copy(), inputs.ubx.copy(), inputs.lam_x0.copy()
        np.maximum.at(lbx, self._columns, lines.lower)
        np.minimum.at(ubx, self._columns, lines.upper)
        np.add.at(lam_x0, self._columns, lines.slopes * inputs.lam_g0[self._rows])
        lbg, ubg, lam_g0 = (each[self._kept] for each in (inputs.lbg, inputs.ubg, inputs.lam_g0))
        return Inputs(inputs.x0, inputs.p, lbx, ubx, lbg, ubg, lam_x0, lam_g0)

    def hold_at(self, x: Vector, parameters: Vector, lines: Lines) -> bool:
        """A row with a step in it has no curvature either, but leaves its line."""
        linear = lines.slopes * x[self._columns]
        error = abs(self._values(x, parameters) - linear - lines.offsets)
        return not (error > 1e-10 * (abs(linear) + abs(lines.offsets))).any()

    def restored(self, state: AnyState, reduced: Inputs, lines: Lines) -> AnyState:
        """A bound's multiplier goes to the first row that set the bound."""
        rows, columns, size = self._rows, self._columns, self._rows.size + self._kept.size
        constraints, multipliers = np.zeros(size), np.zeros(size)
        constraints[self._kept], multipliers[self._kept] = state.constraints, state.multipliers
        constraints[rows] = lines.slopes * state.x[columns] + lines.offsets
        pressure = state.bound_multipliers.copy()
        binding = np.flatnonzero(
            np.where(
                pressure[columns] > 0,
                lines.upper == reduced.ubx[columns],
                lines.lower == reduced.lbx[columns],
            )
        )
        bounded, first = np.unique(columns[binding], return_index=True)
        multipliers[rows[binding[first]]] = pressure[bounded] / lines.slopes[binding[first]]
        pressure[bounded] = 0.0
        changes: dict[str, Any] = {"multipliers": multipliers, "bound_multipliers": pressure}
        if (found := getattr(state, "_neighbourhood", None)) is not None:
            n, active = state.x.size, np.zeros(size, bool)
            active[self._kept], active[rows] = found.active[n:], found.active[columns]
            changes["_neighbourhood"] = found._replace(active=np.append(found.active[:n], active))
        return replace(state, constraints=constraints, **changes)


def _entries(vector: casadi.SX | casadi.MX, indices: Indices) -> casadi.SX | casadi.MX:
    return casadi.vec(vector)[indices.tolist(), 0] if indices.size else type(vector)(0, 1)
