"""Solutions with no derivative: each is named, and only what is unique is a number."""

import math
from copy import copy

import numpy as np
import pytest
from planted import converted, random_units
from scipy.sparse import coo_matrix

import eqtr
from eqtr._problem import Names

NAN = np.nan


def quadratic(hessian, slope, rows=None, **keywords):
    hessian, slope = np.array(hessian, float), np.array(slope, float)
    hessian = np.diag(hessian) if hessian.ndim == 1 else hessian
    if rows is not None:
        rows = np.array(rows, float)
        keywords |= {"constraints": lambda x: rows @ x, "jacobian": lambda x: rows}
    return eqtr.Problem(
        x0=np.linspace(0.7, 1.9, slope.size),
        objective=lambda x: x @ hessian @ x / 2 + slope @ x,
        gradient=lambda x: hessian @ x + slope,
        hessian=lambda x, y, w: w * hessian,
        **keywords,
    )


def traced(objective, n, **keywords):
    """With dense derivatives, which `converted` needs."""
    exact = eqtr.trace(eqtr.Problem(x0=np.linspace(0.7, 1.9, n), objective=objective, **keywords))

    def jacobian(x):
        shape = (len(exact.constraints(x)), n)
        return coo_matrix((exact.jacobian(x), exact.jacobian_structure), shape).toarray()

    def hessian(x, y, w):
        half = coo_matrix((exact.hessian(x, y, w), exact.hessian_structure), (n, n)).toarray()
        return half + half.T - np.diag(half.diagonal())

    derivatives = {"gradient": exact.gradient, "hessian": hessian}
    if "constraints" in keywords:
        derivatives["jacobian"] = jacobian
    return eqtr.Problem(x0=exact.x0, objective=objective, **derivatives, **keywords)


def equal_to(*values):
    return {"constraint_lower": values, "constraint_upper": values}


# A problem; what is named, as (variables, constraints); and -dx/d(lagrangian_gradient).
CASES = {
    "weak bound": (
        quadratic([[2, 1, 0], [1, 2, 0], [0, 0, 1]], [-1, -2, -1], lower=0),
        {"weakly_active": ([0], [])},
        [[NAN, NAN, 0], [NAN, NAN, 0], [0, 0, 1]],
    ),
    "weak row": (
        quadratic([1, 1, 1], [-1, -1, -1], [[1, 1, 0], [0, 0, 1]], constraint_upper=[2, 0.5]),
        {"weakly_active": ([], [0])},
        [[NAN, NAN, 0], [NAN, NAN, 0], [0, 0, 0]],
    ),
    "repeated equality": (
        quadratic([1, 1, 1], [0, 0, 0], [[1, 1, 0], [0, 0, 1], [3, 3, 0]], **equal_to(1, 1, 3)),
        {"dependent": ([], [0, 2])},
        [[0.5, -0.5, 0], [-0.5, 0.5, 0], [0, 0, 0]],
    ),
    "equality on a fixed variable": (
        quadratic([1, 2], [0, 0], [[2, 0]], lower=[1, None], upper=[1, None], **equal_to(2)),
        {"dependent": ([0], [0])},
        [[0, 0], [0, 0.5]],
    ),
    "crowded corner": (
        quadratic([0, 0, 1], [1, 1, 0], [[1, 1, 0]], lower=[0, 0, None], constraint_lower=0),
        {"dependent": ([0, 1], [0])},
        [[0, 0, 0], [0, 0, 0], [0, 0, 1]],
    ),
    "valley": (
        quadratic([[1, 1, 0], [1, 1, 0], [0, 0, 4]], [-1, -1, 1]),
        {"flat": ([0, 1], [])},
        [[NAN, NAN, NAN], [NAN, NAN, NAN], [NAN, NAN, 0.25]],
    ),
    "face of a linear program": (
        quadratic([0, 0, 1], [1, 1, 0], [[1, 1, 0]], lower=[0, 0, None], constraint_lower=1),
        {"flat": ([0, 1], [])},
        [[NAN, NAN, NAN], [NAN, NAN, NAN], [NAN, NAN, 1]],
    ),
    "ring": (
        traced(lambda x: (x[0] ** 2 + x[1] ** 2 - 1) ** 2 + (x[2] - 1) ** 2, 3),
        {"flat": ([0, 1], [])},
        [[NAN, NAN, NAN], [NAN, NAN, NAN], [NAN, NAN, 0.5]],
    ),
    "quartic": (
        traced(lambda x: (x[0] - 2) ** 4 + (x[1] - 1) ** 2, 2),
        {"flat": ([0], [])},
        [[NAN, NAN], [NAN, 0.5]],
    ),
}


def in_units(problem, seed, source):
    units = random_units(seed, problem, decades=5 * (seed > 0))
    return converted(problem, units, source), units


@pytest.mark.parametrize(
    ("seed", "source"),
    [(0, "exact"), (1, "exact"), (3, "products"), (4, "bfgs"), (5, "differences")],
)
@pytest.mark.parametrize("name", CASES)
def test_the_cause_is_named_and_the_rest_is_given_in_any_units(name, seed, source):
    plain, named, wanted = CASES[name]
    problem, units = in_units(plain, seed, source)
    result = eqtr.solve(problem)
    with pytest.warns(RuntimeWarning, match="NaN"):
        factors = eqtr.sensitivity(problem, result)
    for kind in ("weakly_active", "dependent", "flat"):
        culprits = getattr(factors, kind)
        assert (list(culprits.variables), list(culprits.constraints)) == named.get(kind, ([], []))
    scale = np.outer(units.columns, units.columns) / units.weight
    change = factors.forward(lagrangian_gradient=-np.eye(len(wanted))).x
    back = factors.backward(x=-np.eye(len(wanted))).lagrangian_gradient
    for found in (change, back, factors.covariance(slice(None))):
        assert found / scale == pytest.approx(np.array(wanted), abs=1e-3, nan_ok=True)


def warned(problem, match, **options):
    result = eqtr.solve(problem, **options)
    with pytest.warns(RuntimeWarning, match=match):
        return eqtr.sensitivity(problem, result)


@pytest.mark.parametrize("options", [{"tol": 1e-4}, {"method": "robust-sqp"}], ids=str)
def test_a_weak_bound_is_named_and_only_directions_that_stir_it_fail(options):
    problem = copy(CASES["weak bound"][0])
    problem._names = Names(["flow", "heat", "area"])
    factors = warned(problem, r"weakly active\): variable 0 \(flow\)\.", **options)
    assert factors.weakly_active.names == ("variable 0 (flow)",)
    assert not factors.regular
    assert not factors.dependent
    stirring = factors.forward(lower=[1, 0, 0])
    assert (stirring.holds, stirring.limited_by) == (0, "variable 0 (flow)")
    assert np.isnan(stirring.bound_multipliers).tolist() == [True, False, False]
    along = factors.forward(lagrangian_gradient=[1, 2, 0])
    assert along.x == pytest.approx([0, -1, 0], abs=1e-9)
    assert (along.holds, along.limited_by) == (pytest.approx(1), "variable 1 (heat)")


@pytest.mark.parametrize("offset", [1e-9, -1e-9])
def test_a_bound_that_is_nearly_weak_has_a_derivative_that_holds_briefly(offset):
    problem = quadratic([1, 1], [offset, -1], lower=0)
    change = eqtr.sensitivity(problem, eqtr.solve(problem)).forward([-np.sign(offset), 0])
    assert change.x == pytest.approx([0 if offset > 0 else -1, 0])
    assert change.holds == pytest.approx(1e-9, rel=1e-3)


def test_dependent_rows_may_move_together_but_not_apart():
    factors = warned(CASES["repeated equality"][0], "dependent.*constraint 0, constraint 2")
    together = factors.forward(constraints=[1, 2, 3])
    assert together.x == pytest.approx([-0.5, -0.5, -2])
    assert together.multipliers == pytest.approx([NAN, 2, NAN], nan_ok=True)
    apart = factors.forward(constraints=[1, 0, 3.001])
    assert np.isnan(apart.x).all()
    assert apart.holds == 0
    assert factors.backward(x=[0, 0, 1]).constraints == pytest.approx([NAN, -1, NAN], nan_ok=True)


def test_an_answer_that_depends_on_which_multipliers_were_found_is_nan():
    def touching(x):
        return np.array([x[0] ** 2 - x[1], 3 * x[0] ** 2 - x[1]])

    problem = traced(lambda x: x[1] + x[2] ** 2, 3, constraints=touching, constraint_upper=0)
    problem.x0[0] = 0
    factors = warned(problem, "dependent")
    assert factors.covariance([0, 2]).diagonal() == pytest.approx([NAN, 0.5], nan_ok=True)


def test_a_curved_constraint_that_is_repeated_leaves_x_its_derivative():
    def twice(x):
        return np.array([x @ x - 2, (x @ x) ** 2 - 4])

    factors = warned(traced(lambda x: -x[0] - x[1], 2, constraints=twice), "dependent")
    assert factors.forward([1, 0]).x == pytest.approx([-0.5, 0.5])


def test_weak_bounds_that_alone_make_a_minimum():
    problem = quadratic([[1, 3, 0], [3, 1, 0], [0, 0, 1]], [0, 0, -1], lower=0)
    factors = warned(problem, "weakly active.*variable 0, variable 1")
    assert np.isnan(factors.forward([1, 0, 0]).x[0])
    assert factors.forward([0, 0, 1]).x == pytest.approx([0, 0, -1])


def test_an_infinite_curvature_at_a_bound_spoils_only_that_bound():
    def hessian(x, y, w):
        return np.diag([np.inf if x[0] == 0 else 0.75 * w / x[0] ** 0.5, 2 * w])

    problem = eqtr.Problem(
        x0=[0.0, 3.0],
        objective=lambda x: x[0] ** 1.5 + x[0] + (x[1] - 1) ** 2,
        gradient=lambda x: np.array([1.5 * x[0] ** 0.5 + 1, 2 * x[1] - 2]),
        hessian=hessian,
        lower=0,
    )
    factors = warned(problem, "not finite: variable 0\\.")
    assert factors.forward([1, 1]).x == pytest.approx([0, -0.5])
    assert np.isnan(factors.forward(lower=[1, 0]).bound_multipliers[0])


def test_one_repeated_row_among_thousands_is_found():
    plain = eqtr.problems.dtoc4(1000)
    result = eqtr.solve(plain)
    (rows, columns), m = plain.jacobian_structure, result.multipliers.size
    again = rows == 700
    problem = copy(plain)
    problem.constraints = lambda x: plain.constraints(x)[[*range(m), 700]]
    problem.jacobian = lambda x: np.append(values := plain.jacobian(x), values[again])
    problem.hessian = lambda x, y, w: plain.hessian(x, y[:m] + y[m] * (np.arange(m) == 700), w)
    problem.jacobian_structure = (
        np.append(rows, [m] * again.sum()),
        np.append(columns, columns[again]),
    )
    problem.constraint_lower = problem.constraint_upper = 0
    factors = warned(problem, rf"multipliers: constraint 700, constraint {m}\.")
    wanted = eqtr.sensitivity(plain, result).forward(1.0).x
    assert factors.forward(1.0).x == pytest.approx(wanted, rel=1e-5, abs=1e-7 * abs(wanted).max())


def test_a_fixed_variable_that_a_difference_may_not_move():
    problem = eqtr.Problem(
        x0=[0.0, 3.0],
        objective=lambda x: math.sqrt(x[0]) + (x[1] - 1) ** 2,
        lower=0,
        upper=[0, None],
    )
    factors = warned(problem, "not finite: variable 0")
    assert factors.covariance([1]) == pytest.approx(0.5, rel=1e-5)
    assert np.isnan(factors.forward(lower=[1, 0], upper=[1, 0]).x).all()
