"""Sensitivities of regular solutions, against second solves and dense algebra."""

from copy import copy

import numpy as np
import pytest
from planted import SOURCES, converted, planted, random_units
from scipy.linalg import null_space

import eqtr

DATA = "lagrangian_gradient constraints lower upper constraint_lower constraint_upper".split()
PARTS = ("x", "multipliers", "bound_multipliers")


def varied(seed, n=8):
    """By the seed's bits: maximised, with a fixed variable, with ranges for the inequalities."""
    problem, best = planted(seed, n)
    if seed & 1:
        objective, gradient, hessian = problem.objective, problem.gradient, problem.hessian
        problem.objective, problem.gradient = lambda x: -objective(x), lambda x: -gradient(x)
        problem.hessian, problem.maximize = lambda x, y, w: hessian(x, y, -w), True
    if seed & 2:
        problem.lower[4] = problem.upper[4] = best[4]
    if seed & 4:
        problem.constraint_lower[np.isinf(problem.constraint_lower)] = -2.0
    return problem


def direction(seed, problem, *count):
    rng, n, m = np.random.default_rng(seed), problem.x0.size, problem.constraint_lower.size
    data = {name: rng.normal(size=(m if name[0] == "c" else n, *count)) for name in DATA}
    for kind in ("", "constraint_"):
        equal = getattr(problem, kind + "lower") == getattr(problem, kind + "upper")
        data[kind + "upper"][equal] = data[kind + "lower"][equal]
    return data


def moved(problem, data, length):
    other, slope = copy(problem), length * data["lagrangian_gradient"]
    other.objective = lambda x: problem.objective(x) + slope @ x
    other.gradient = lambda x: problem.gradient(x) + slope
    other.constraints = lambda x: problem.constraints(x) + length * data["constraints"]
    for name in DATA[2:]:
        setattr(other, name, getattr(problem, name) + length * data[name])
    return other


def factors_of(problem, **options):
    return eqtr.sensitivity(problem, eqtr.solve(problem, **options))


def assert_same_change(found, wanted, tolerance):
    for part in PARTS:
        assert getattr(found, part) == pytest.approx(getattr(wanted, part), abs=tolerance), part


@pytest.mark.parametrize("seed", range(16))
def test_forward_matches_second_solves(seed):
    problem, length = varied(seed), 1e-4
    data = direction(seed, problem)
    change = factors_of(problem).forward(**data)
    ahead, behind = (eqtr.solve(moved(problem, data, t), tol=1e-11) for t in (length, -length))
    for part in PARTS:
        slope = (getattr(ahead, part) - getattr(behind, part)) / (2 * length)
        assert getattr(change, part) == pytest.approx(slope, rel=1e-4, abs=1e-5), part


@pytest.mark.parametrize("seed", range(8))
def test_backward_is_the_transpose_of_forward(seed):
    problem, rng = varied(seed, 12), np.random.default_rng(seed)
    factors, data = factors_of(problem), direction(seed, problem, 3)
    change = factors.forward(**data)
    weights = {part: rng.normal(size=(len(getattr(change, part)), 2)) for part in PARTS}
    back = factors.backward(**weights)
    there = sum(weights[part].T @ getattr(change, part) for part in PARTS)
    assert sum(getattr(back, name).T @ data[name] for name in DATA) == pytest.approx(there)


@pytest.mark.parametrize("seed", range(8))
def test_covariance_is_the_inverse_reduced_hessian(seed):
    problem = varied(seed, 12)
    result, sign = eqtr.solve(problem), -1 if problem.maximize else 1
    rows = problem.jacobian(result.x)[np.arange(6) % 3 < 2]
    basis = null_space(np.vstack([rows, np.eye(12)[::4]]))
    hessian = sign * problem.hessian(result.x, result.multipliers, 1.0)
    wanted = basis @ np.linalg.inv(basis.T @ hessian @ basis) @ basis.T
    factors, some = eqtr.sensitivity(problem, result), [7, 0, 2]
    assert factors.covariance(slice(None)) == pytest.approx(wanted, abs=1e-7)
    assert factors.covariance(some) == pytest.approx(wanted[np.ix_(some, some)], abs=1e-7)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("seed", range(8))
def test_other_units_and_other_derivatives_give_the_same_change(seed, source):
    problem = varied(seed)
    data, units = direction(seed, problem), random_units(seed, problem, shift=10.0 * (seed > 5))
    columns, _, rows, weight = units
    scales = dict(zip(DATA, (weight / columns, rows, columns, columns, rows, rows), strict=True))
    wanted = factors_of(problem).forward(**data)
    factors = factors_of(converted(problem, units, source))
    found = factors.forward(**{name: data[name] * scales[name] for name in DATA})
    tolerance = 1e-3 if source == "differences" else 1e-6
    for part, scale in zip(PARTS, (columns, weight / rows, weight / columns), strict=True):
        assert getattr(found, part) / scale == pytest.approx(
            getattr(wanted, part), rel=tolerance, abs=tolerance
        )
    assert found.holds == pytest.approx(wanted.holds, rel=10 * tolerance)
    assert found.limited_by == wanted.limited_by


@pytest.mark.parametrize(
    "options",
    [
        {"method": "robust-sqp"},
        {"method": "interior-point", "step": "cg"},
        {"hessian": "sr1"},
        {"tol": 1e-3},
        *({"method": method} for method in ("curved-penalty", "hybrid", "nonmonotone")),
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_every_method_and_a_loose_tolerance_give_the_same_change(seed, options):
    general = options.get("method") in (None, "robust-sqp", "interior-point")
    problem = varied(seed) if general else planted(seed, limits=False)[0]
    data = direction(seed, problem)
    wanted = factors_of(problem).forward(**data)
    assert_same_change(factors_of(problem, **options).forward(**data), wanted, 1e-5)
