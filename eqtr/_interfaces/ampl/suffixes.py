"""The suffixes that models written for Ipopt carry: scaling factors and bound multipliers."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from eqtr._problem import Problem
from eqtr._result import State
from eqtr._types import Vector

Suffixes: TypeAlias = Mapping[tuple[str, int], Vector]  # as `Body.suffixes` has them
_VARIABLES, _CONSTRAINTS, _OBJECTIVES = range(3)


def set_sizes(problem: Problem, suffixes: Suffixes) -> None:
    """A scaling factor is one over a size. `Problem` takes all the sizes of a kind, or none."""
    variables, constraints, objectives = (
        _sizes(suffixes.get(("scaling_factor", kind)))
        for kind in (_VARIABLES, _CONSTRAINTS, _OBJECTIVES)
    )
    guesses = np.maximum(abs(problem.x0), 1.0)
    if variables is not None:
        problem.variable_sizes = guesses = np.where(np.isnan(variables), guesses, variables)
    if constraints is not None and np.isnan(constraints).any():
        constraints = np.where(np.isnan(constraints), _largest_terms(problem, guesses), constraints)
    problem.constraint_sizes = constraints
    if objectives is not None and not np.isnan(objectives[0]):
        problem.objective_size = float(objectives[0])


def _largest_terms(problem: Problem, variable_sizes: Vector) -> Vector:
    """Each constraint's largest change, at the start, as one variable moves by its size."""
    assert problem.jacobian is not None
    assert problem.jacobian_structure is not None
    rows, columns = problem.jacobian_structure
    slopes = problem.jacobian(np.clip(problem.x0, problem.lower, problem.upper))
    terms = np.zeros(problem.constraint_lower.size)
    with np.errstate(all="ignore"):
        np.fmax.at(terms, rows, abs(slopes) * variable_sizes[columns])
    return np.where(np.isfinite(terms) & (terms > 0), terms, 1.0)


def _sizes(factors: Vector | None) -> Vector | None:
    """NaN where there is none. AMPL's default for a suffix is 0."""
    if factors is None:
        return None
    with np.errstate(all="ignore"):
        sizes = 1 / abs(factors)
    usable = np.isfinite(sizes) & (sizes > 0)
    return np.where(usable, sizes, np.nan) if usable.any() else None


def given_bound_multipliers(suffixes: Suffixes) -> Vector | None:
    """With eqtr's sign, which is the opposite of AMPL's."""
    sides = [suffixes.get((name, _VARIABLES)) for name in ("ipopt_zL_in", "ipopt_zU_in")]
    given = [np.where(np.isfinite(side), side, 0.0) for side in sides if side is not None]
    return -np.sum(given, axis=0) if given else None


def bound_duals(problem: Problem, state: State) -> dict[str, dict[int, float]]:
    """Ipopt's two suffixes: for each bound, the optimum's rate of change with it."""
    rates = 0.0 - np.nan_to_num(state.bound_multipliers)
    on_lower = rates < 0 if problem.maximize else rates > 0
    duals = {}
    for name, bounds, presses in (
        ("ipopt_zL_out", problem.lower, on_lower),
        ("ipopt_zU_out", problem.upper, ~on_lower),
    ):
        bounded = np.flatnonzero(np.isfinite(bounds))
        values = np.where(presses, rates, 0.0)[bounded]
        duals[name] = dict(zip(bounded.tolist(), values.tolist(), strict=True))
    return duals
