"""Sensitivities of regular solutions, against second solves and dense algebra."""

import pickle
from copy import copy

import numpy as np
import pytest
from planted import SOURCES, converted, planted, random_units
from scipy.linalg import null_space
from scipy.optimize import rosen, rosen_der, rosen_hess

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


@pytest.mark.parametrize("seed", range(8))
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
@pytest.mark.parametrize("seed", [0, 7])
def test_every_method_and_a_loose_tolerance_give_the_same_change(seed, options):
    general = options.get("method") in (None, "robust-sqp", "interior-point")
    problem = varied(seed) if general else planted(seed, limits=False)[0]
    data = direction(seed, problem)
    wanted = factors_of(problem).forward(**data)
    assert_same_change(factors_of(problem, **options).forward(**data), wanted, 1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_the_active_set_of_a_quadratic_program_holds_exactly_as_far_as_told(seed):
    curved, rng = varied(seed), np.random.default_rng(seed)
    at = eqtr.solve(curved)
    rows, bend = curved.jacobian(at.x), curved.hessian(at.x, at.multipliers, 1.0)
    problem = copy(curved)
    problem.objective = lambda x: (at.gradient + bend @ (x - at.x) / 2) @ (x - at.x)
    problem.gradient = lambda x: at.gradient + bend @ (x - at.x)
    problem.constraints = lambda x: at.constraints + rows @ (x - at.x)
    problem.jacobian, problem.hessian = lambda x: rows, lambda x, y, w: w * bend
    data = direction(rng.integers(100), problem)
    change = factors_of(problem).forward(**data)

    def miss(length):
        return abs(eqtr.solve(moved(problem, data, length)).x - at.x - length * change.x).max()

    assert miss(0.99 * change.holds) < 1e-6 < miss(1.02 * change.holds)


def test_the_error_bars_of_a_line_are_the_textbook_ones():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(30), np.linspace(1990, 2020, 30)])
    measured = design @ [3.0, 0.01] + 0.2 * rng.normal(size=30)
    problem = eqtr.Problem(
        x0=[0.0, 0.0],
        objective=lambda x: np.sum((design @ x - measured) ** 2) / (2 * 0.2**2),
        gradient=lambda x: design.T @ (design @ x - measured) / 0.2**2,
    )
    wanted = 0.2**2 * np.linalg.inv(design.T @ design)
    assert factors_of(problem).covariance([0, 1]) == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("name", ["orthrega", "orthregd"])
def test_a_hessians_pattern_makes_its_differences_few(name):
    exact = getattr(eqtr.problems, name)(3 if name == "orthrega" else 10)
    result, problem, calls = eqtr.solve(exact), copy(exact), []
    problem.hessian, problem.gradient = None, lambda x: calls.append(0) or exact.gradient(x)
    wanted = eqtr.sensitivity(exact, result).covariance(range(3))
    assert eqtr.sensitivity(problem, result).covariance(range(3)) == pytest.approx(wanted, rel=1e-4)
    assert len(calls) < 70


@pytest.mark.parametrize(("shift", "gradient"), [(0.0, False), (1e4, False), (1e7, True)])
def test_differences_serve_at_a_zero_minimum_and_far_from_the_origin(shift, gradient):
    problem = eqtr.Problem(
        x0=shift + np.array([-1.2, 1.0]),
        objective=lambda x: rosen(x - shift),
        gradient=(lambda x: rosen_der(x - shift)) if gradient else None,
    )
    wanted = np.linalg.inv(rosen_hess(np.ones(2)))
    assert factors_of(problem).covariance([0, 1]) == pytest.approx(wanted, rel=1e-3)


def test_a_noisy_gradient_is_said_to_give_uncertain_derivatives():
    problem = eqtr.Problem(
        x0=[3.0],
        objective=lambda x: (x[0] - 1) ** 2 / 2,
        gradient=lambda x: x - 1 + 1e-8 * np.sin(1e12 * (x - 1)),
    )
    result = eqtr.solve(problem, tol=1e-5)
    with pytest.warns(RuntimeWarning, match="uncertain by"):
        assert eqtr.sensitivity(problem, result).covariance(0) == pytest.approx(1, rel=1e-2)


def test_many_directions_are_columns_and_a_pickled_result_serves():
    problem = varied(2)
    factors = eqtr.sensitivity(problem, pickle.loads(pickle.dumps(eqtr.solve(problem))))
    data = direction(0, problem, 3)
    many, last = factors.forward(**data), factors.forward(*(data[name][:, 2] for name in DATA))
    assert np.array_equal(many.x[:, 2], last.x)
    assert (many.holds[2], many.limited_by[2]) == (last.holds, last.limited_by)
    assert factors.forward().holds == np.inf
    assert factors.forward(lower=np.zeros((8, 0))).x.shape == (8, 0)


def test_moving_one_limit_of_an_equality_across_the_other_is_pointed_out():
    factors = factors_of(varied(0))
    with pytest.warns(RuntimeWarning, match="constraint 0.*change both"):
        assert factors.forward(constraint_lower=[1, 0, 0, 0]).holds == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.forward(lower=np.ones(3)), r"lower must have shape \(8,\)"),
        (lambda f: f.forward(np.ones((2, 8))), r"\(8, k\) for k directions"),
        (lambda f: f.forward(np.ones((8, 2)), np.ones((4, 3))), "constraints has 3"),
        (lambda f: f.backward(x=np.nan), "x must be finite"),
        (lambda f: f.covariance([8]), "among the 8 variables"),
        (lambda f: f.covariance([0.5]), "among the 8 variables"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(factors_of(varied(0)))


def test_only_a_solution_of_the_same_problem_is_taken():
    problem = varied(0)
    result = eqtr.solve(problem)
    with pytest.raises(ValueError, match="ended as iteration_limit"):
        eqtr.sensitivity(problem, eqtr.solve(problem, maxiter=1))
    with pytest.raises(ValueError, match="must come from eqtr.solve"):
        eqtr.sensitivity(problem, result.x)
    with pytest.raises(ValueError, match="does not fit"):
        eqtr.sensitivity(varied(0, 12), result)
    for name in ("lagrangian_gradient", "constraints", "lower", "constraint_upper"):
        data = {**dict.fromkeys(DATA, np.float64(0)), "lagrangian_gradient": np.zeros(8)}
        data[name] = data[name] + (-1 if name == "lower" else 1)
        with pytest.raises(ValueError, match="no solution of this problem"):
            eqtr.sensitivity(moved(problem, data, 0.1), result)
    problem.hessian = lambda x, y, w: -w * np.eye(8)
    with pytest.raises(ValueError, match="curves the wrong way"):
        eqtr.sensitivity(problem, result)
