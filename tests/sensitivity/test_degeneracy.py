"""Solutions with no derivative: each is named, and only what is unique is a number."""

import numpy as np
import pytest
from planted import converted, random_units

import eqtr

NAN, INF = np.nan, np.inf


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
    exact = eqtr.trace(eqtr.Problem(x0=np.linspace(0.7, 1.9, n), objective=objective, **keywords))
    return eqtr.Problem(
        x0=exact.x0,
        objective=objective,
        gradient=exact.gradient,
        jacobian=exact.jacobian
        and (lambda x: full(exact.jacobian(x), exact.jacobian_structure, n)),
        hessian=lambda x, y, w: mirrored(
            full(exact.hessian(x, y, w), exact.hessian_structure, n, n)
        ),
        **keywords,
    )


def full(values, structure, n, m=None):
    matrix = np.zeros((m or structure[0].max() + 1, n))
    np.add.at(matrix, structure, values)
    return matrix


def mirrored(triangle):
    return triangle + triangle.T - np.diag(triangle.diagonal())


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
    [(0, "exact"), (1, "exact"), (2, "exact"), (3, "products"), (4, "bfgs"), (5, "differences")],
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
