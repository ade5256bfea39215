"""Liu and Yuan's method, on small problems whose answers are known in closed form."""

from copy import copy
from itertools import pairwise

import numpy as np
import pytest

import eqtr
from eqtr import problems
from eqtr._methods.robust_sqp.subproblems import Subproblems

INF = np.inf


def quadratic(x0, objective, rows=(), **more):
    """Each function is (matrix or its diagonal, vector, constant), for x'Ax + b'x + c."""
    n = len(x0)
    terms = [
        (np.diag(a) if np.ndim(a) == 1 else np.array(a) * np.ones((n, n)), np.array(b, float), c)
        for a, b, c in (objective, *rows)
    ]

    def values(x):
        return np.array([x @ a @ x + b @ x + c for a, b, c in terms])

    def slopes(x):
        return np.array([2 * a @ x + b for a, b, _ in terms])

    def hessian(x, y, weight):
        return sum(2.0 * w * a for w, (a, _, _) in zip([weight, *y], terms, strict=True))

    parts = {"objective": lambda x: values(x)[0], "gradient": lambda x: slopes(x)[0]}
    if rows:
        parts |= {"constraints": lambda x: values(x)[1:], "jacobian": lambda x: slopes(x)[1:]}
    if more.pop("products", False):
        parts["hessian_product"] = lambda x, y, weight, v: hessian(x, y, weight) @ v
    else:
        parts["hessian"] = hessian
    return eqtr.Problem(x0=np.array(x0, float), **(parts | more))


def changed(problem, **parts):
    problem = copy(problem)
    vars(problem).update(parts)
    return problem


def solve(problem, **options):
    return eqtr.solve(problem, method="robust-sqp", **options)


def lens(x0=(3.0, -4.0), **more):
    """The highest point common to two discs, at (0, 4), with both of them active."""
    discs = [([1, 1], [-6, 0], -16), ([1, 1], [6, 0], -16)]
    return quadratic(x0, (0, [0.2, -1], 0), discs, constraint_upper=[0, 0], **more)


@pytest.mark.parametrize("hessian", ["exact", "bfgs", "sr1", "finite-difference"])
def test_active_inequalities_and_their_multipliers(hessian):
    result = solve(lens(), hessian=hessian)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [0, 4], atol=1e-8)
    np.testing.assert_allclose(result.multipliers, [1 / 16 + 1 / 60, 1 / 16 - 1 / 60], atol=1e-8)


def test_hessian_products_alone_are_enough():
    result = solve(lens(products=True))
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [0, 4], atol=1e-8)


def test_inconsistent_linearizations():
    # At x = 1/4 the row x^2 >= 4 asks for a step of almost 8, and the row x <= 3 forbids it.
    rows = [([1], [0], 0), (0, [1], 0)]
    limits = {"constraint_lower": [4, -INF], "constraint_upper": [INF, 3]}
    result = solve(quadratic([0.25], (0, [1], 0), rows, **limits), initial_radius=100)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [2], atol=1e-8)


def test_parallel_gradients_of_equalities_that_disagree():
    # On the diagonal both gradients point along it, and ask for different steps.
    rows = [([1, 1], [0, 0], -5), (0, [1, 1], -3)]
    result = solve(quadratic([4, 4], (0, [1, 0], 0), rows))
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [1, 2], atol=1e-8)


@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
@pytest.mark.parametrize("limits", [{}, {"constraint_upper": [0, 0]}])
def test_infeasible_at_the_least_violation(hessian, limits):
    apart = [([1, 1], [-6, 0], 8), ([1, 1], [6, 0], 8)]  # unit circles around (3, 0) and (-3, 0)
    result = solve(quadratic([1, 5], (0, [1, 2], 0), apart, **limits), hessian=hessian)
    assert result.status == "infeasible"
    np.testing.assert_allclose(result.x, [0, 0], atol=1e-4)
    assert result.nit < 80


def test_the_least_violation_is_in_the_users_units():
    rows = [(0, [1000.0], 0), (0, [1.0], -1)]
    result = solve(quadratic([5], (0, [0], 0), rows))
    assert result.status == "infeasible"
    np.testing.assert_allclose(result.x, [1 / (1e6 + 1)], rtol=1e-4)


def test_infeasible_against_a_bound():
    problem = quadratic([0.5, 0.2], (0, [1, 1], 0), [([1, 1], [0, 0], -9)], lower=0, upper=1)
    result = solve(problem)
    assert result.status == "infeasible"
    np.testing.assert_array_equal(result.x, [1, 1])


@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
def test_a_maximum_of_the_violation_is_not_infeasible(hessian):
    problem = quadratic([0, 0], ([1, 3], [0, 0], 0), [([1, 1], [0, 0], -4)])
    result = solve(problem, hessian=hessian)
    assert result.status == "optimal"
    np.testing.assert_allclose(abs(result.x), [2, 0], atol=1e-6)


def test_it_returns_from_a_flat_infeasible_point():
    # The first step ends at zero, where the constraint and three of its derivatives vanish.
    problem = eqtr.Problem(
        x0=[5.0],
        objective=lambda x: 10 * x[0],
        gradient=lambda x: np.array([10.0]),
        constraints=lambda x: x**4 / (1 + x**4),
        jacobian=lambda x: np.diag(4 * x**3 / (1 + x**4) ** 2),
        constraint_lower=[0.5],
        lower=0,
    )
    result = solve(problem, initial_radius=10, scaling=False)
    assert "restore" in [record.step_kind for record in result.history]
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("limits", [{}, {"constraint_lower": [0.0]}])
def test_the_correction_defeats_the_maratos_effect(limits):
    # From the circle, Newton's step raises both the objective and the violation.
    start = [np.cos(0.1), np.sin(0.1)]
    problem = quadratic(start, ([5, 5], [-1, 0], -5), [([1, 1], [0, 0], -1)], **limits)
    problem = changed(problem, multipliers0=np.array([-4.5]))
    corrected, plain = solve(problem), solve(problem, correction=False)
    for result in (corrected, plain):
        assert result.status == "optimal"
        np.testing.assert_allclose(result.x, [1, 0], atol=1e-7)
    assert corrected.history[1].step_kind == "corrected"
    assert corrected.history[1].step_norm > 0.09 > 2 * plain.history[1].step_norm
    assert corrected.nit <= 3
    assert plain.nit >= 2 * corrected.nit


def test_convergence_is_quadratic():
    errors = []
    solve(lens([0.5, 5.0]), callback=lambda state: errors.append(abs(state.x - [0, 4]).max()))
    assert len(errors) >= 3
    assert all(after <= before**2 + 1e-14 for before, after in pairwise(errors))


def test_a_newton_step_that_fits_is_the_step_of_both_subproblems(monkeypatch):
    def path():
        points = []
        solve(problems.dtoc6(), callback=lambda state: points.append(state.x.copy()))
        return points

    taken, shortcut = [], Subproblems.both_at_once
    monkeypatch.setattr(
        Subproblems, "both_at_once", lambda *given: taken.append(shortcut(*given)) or taken[-1]
    )
    short = path()
    assert any(taken)
    monkeypatch.setattr(Subproblems, "both_at_once", lambda *given: None)
    np.testing.assert_allclose(short, path(), atol=1e-6)


def test_the_radius_follows_the_papers_rule():
    # The model of a quadratic is exact, so each step to the boundary doubles the region.
    result = solve(quadratic([0], ([1], [-200], 0), lower=-1), initial_radius=0.5)
    assert [record.radius for record in result.history[:5]] == [0.5, 1, 2, 4, 8]
    np.testing.assert_allclose(result.x, [100])


def test_the_penalty_rises_above_the_multiplier():
    result = solve(quadratic([0, 0], (0, [50, 0], 0), [([0, -1], [1, 0], -1)]))
    assert result.status == "optimal"
    np.testing.assert_allclose(result.multipliers, [-50])
    assert result.history[0].parameter == 1
    assert result.history[1].parameter > 50


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
def test_indefinite_problems_are_solved_within_the_bounds(seed, hessian):
    rng = np.random.default_rng(seed)
    n, seen = 6, []
    root = rng.normal(size=(n, n))
    rows = [(rng.random(n), rng.normal(size=n), -1), (0, rng.normal(size=n), 0)]
    lower, upper = -rng.random(n), rng.random(n)
    problem = quadratic(
        3 * rng.normal(size=n),
        (root + root.T, rng.normal(size=n), 0),
        rows,
        lower=lower,
        upper=upper,
        constraint_lower=[-INF, 0],
        constraint_upper=[0, 0],
    )
    watched = changed(problem, objective=lambda x: seen.append(x.copy()) or problem.objective(x))
    assert solve(watched, hessian=hessian).success
    assert (lower <= np.array(seen)).all()
    assert (np.array(seen) <= upper).all()


@pytest.mark.parametrize("bounds", [{}, {"lower": -50}])
def test_undefined_trial_points_shorten_the_step(bounds):
    refused = []

    def objective(x):
        refused.append(x[0] <= 0)
        return np.nan if refused[-1] else x[0] - np.log(x[0])

    problem = eqtr.Problem(
        x0=[9.0],
        objective=objective,
        gradient=lambda x: 1 - 1 / x,
        hessian=lambda x, y, weight: np.diag(weight / x**2),
        **bounds,
    )
    result = solve(problem, initial_radius=40)
    assert any(refused)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [1])


@pytest.mark.parametrize("bounds", [{}, {"upper": 10}])
def test_dependent_and_surplus_constraints(bounds):
    rows = [([k, k], [0, 0], -2 * k) for k in (1, 2, -3)]
    result = solve(quadratic([3, 1], (0, [1, 1], 0), rows, **bounds))
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [-1, -1], atol=1e-7)


def test_a_minimum_without_multipliers():
    # Two discs touch at the origin alone.
    discs = [([1, 1], [-2, 0], 0), ([1, 1], [2, 0], 0)]
    result = solve(quadratic([1, 1], (0, [0, 1], 0), discs, constraint_upper=[0, 0]))
    assert result.success
    np.testing.assert_allclose(result.x, [0, 0], atol=1e-4)


@pytest.mark.parametrize("bounds", [{}, {"lower": 0}])
def test_unbounded(bounds):
    problem = quadratic([1, 2], (0, [-1, -1], 0), [(0, [1, -1], 0)], **bounds)
    assert solve(problem).status == "unbounded"


def test_a_wrong_gradient_stalls():
    problem = changed(quadratic([1, 2], ([1, 1], [0, 0], 0)), gradient=lambda x: -2 * x)
    result = solve(problem)
    assert result.status == "stalled"
    assert result.nfev < 200


def test_a_restart_from_the_answer_takes_no_step():
    assert solve(lens(), start=solve(lens())).nit == 0


@pytest.mark.parametrize("problem", [problems.dtoc4(), problems.elliptic_control(12)])
def test_sparse_problems_agree_with_the_interior_point_method(problem):
    result = solve(problem)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(eqtr.solve(problem, method="interior-point").fun, rel=1e-6)
