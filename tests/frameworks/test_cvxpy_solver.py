"""`solver="EQTR"` in CVXPY. Convex problems are checked against CVXPY's conic solver."""

import importlib
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

cp = pytest.importorskip("cvxpy", minversion="1.9")
importlib.import_module("eqtr.cvxpy")


def solve(problem, solver="EQTR", **options):
    problem.solve(nlp=True, solver=solver, **options)
    return problem


def valley():
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize((1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2))


def transport():
    cost = np.random.default_rng(0).uniform(size=(2, 3))
    plan = cp.Variable((2, 3), nonneg=True)
    gain = cp.sum(cp.entr(plan)) - cp.sum(cp.multiply(cost, plan))
    caps = np.array([[0.2, 0.9, 0.9], [0.1, 0.9, 0.25]])
    return cp.Problem(cp.Maximize(gain), [cp.sum(plan, axis=1) == [0.9, 1.1], plan <= caps])


def sparse_fit():
    random = np.random.default_rng(1)
    x = cp.Variable(6)
    misfit = cp.sum_squares(random.normal(size=(9, 6)) @ x - random.normal(size=9))
    return cp.Problem(cp.Minimize(misfit + cp.norm1(x)), [cp.sum(x) >= 2, cp.abs(x[0]) <= 0.01])


def turned_round():
    """Two variables that first appear on the two sides of one inequality."""
    cost, small, large = cp.Variable(), cp.Variable(2, bounds=[1, 2]), cp.Variable(bounds=[5, 9])
    return cp.Problem(cp.Minimize(cost), [small <= large, cost >= cp.sum(small) + 2 * large])


@pytest.mark.parametrize("make", [transport, sparse_fit, turned_round])
@pytest.mark.parametrize("options", [{}, {"hessian_approximation": "limited-memory"}])
def test_values_and_duals_are_the_conic_solvers(make, options):
    ours, theirs = solve(make(), **options), make()
    theirs.solve(solver="CLARABEL")
    assert ours.status == "optimal"
    assert ours.value == pytest.approx(theirs.value, abs=1e-6)
    assert (ours.solver_stats.extra_stats["result"].nhev == 0) == bool(options)
    for found, wanted in zip(ours.variables(), theirs.variables(), strict=True):
        assert_allclose(found.value, wanted.value, atol=1e-3)
    for found, wanted in zip(ours.constraints, theirs.constraints, strict=True):
        assert np.shape(found.dual_value) == np.shape(wanted.dual_value)
        assert_allclose(found.dual_value, wanted.dual_value, atol=1e-3)


@pytest.mark.parametrize(
    ("solver", "method"),
    [("EQTR", "interior-point"), ("eqtr", "interior-point"), ("eqtr_robust_sqp", "robust-sqp")],
)
def test_a_nonconvex_problem_by_name(solver, method, capsys):
    problem = solve(valley(), solver)
    assert_allclose(problem.variables()[0].value, 1, atol=1e-6)
    statistics = problem.solver_stats
    result = statistics.extra_stats["result"]
    assert result.method == method
    assert (statistics.solver_name, statistics.num_iters) == ("EQTR", result.nit)
    assert tuple(capsys.readouterr()) == ("", "")


def test_derivatives_are_for_their_own_point_in_any_order():
    from eqtr.cvxpy._functions import Functions

    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [cp.sum(cp.exp(2 * x)) == 1])
    functions = Functions(problem, has_hessian=True).keywords()
    first, second, third = np.random.default_rng(2).normal(size=(3, 2))
    assert_allclose(functions["gradient"](first), np.exp(first))
    hessian = functions["hessian"](second, np.array([3.0]), 2.0)
    assert_allclose(hessian, 2 * np.exp(second) + 12 * np.exp(2 * second))
    assert_allclose(functions["jacobian"](third), 2 * np.exp(2 * third))


def test_infeasible_and_unbounded():
    x = cp.Variable(2)
    problem = solve(cp.Problem(cp.Minimize(x[0]), [cp.sum_squares(x) <= 1, x >= 2]))
    assert (problem.status, problem.value, x.value) == ("infeasible", np.inf, None)
    problem = solve(cp.Problem(cp.Maximize(cp.sum(x)), [x[0] <= 1]))
    assert (problem.status, problem.value) == ("unbounded", np.inf)


def test_ipopts_options(capsys):
    with pytest.warns(UserWarning, match="inaccurate"):
        problem = solve(valley(), max_iter=2, mu_strategy="adaptive", verbose=True)
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 2)
    printed = capsys.readouterr()
    assert "iteration_limit" in printed.out
    assert "no effect: mu_strategy" in printed.err
    with pytest.raises(ValueError, match="Did you mean 'tol'"):
        solve(valley(), toll=1e-3)


def test_a_failure_says_why():
    x = cp.Variable(value=1000.0)
    with pytest.raises(cp.SolverError, match="objective is inf") as failure:
        solve(cp.Problem(cp.Minimize(cp.exp(x))))
    assert failure.value.result.status == "evaluation_error"


def test_a_relaxation_is_never_solved_in_place_of_the_problem():
    whole, x = cp.Variable(integer=True), cp.Variable()
    with pytest.raises(cp.SolverError, match="integer"):
        solve(cp.Problem(cp.Minimize((whole - 0.4) ** 2)))
    with pytest.raises(cp.SolverError, match="not NonNeg"):
        solve(cp.Problem(cp.Minimize((x + 1) ** 2), [cp.NonNeg(x)]))


def test_a_new_parameter_starts_from_the_last_answer():
    iterations = {}
    for warm in (True, False):
        x, target = cp.Variable(3, nonneg=True), cp.Parameter(3)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.sum(x) <= 1])
        for shift in (0.0, 0.1):
            target.value = np.array([1 + shift, 1, -1])
            solve(problem, warm_start=warm)
            assert_allclose(x.value, [0.5 + shift / 2, 0.5 - shift / 2, 0], atol=1e-6)
        iterations[warm] = problem.solver_stats.num_iters
    assert iterations[True] < iterations[False]


def test_the_users_start_chooses_the_minimum():
    x, width = cp.Variable(), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize((x**2 - width) ** 2))
    solve(problem, hessian="bfgs")  # the derivatives that this keeps have no Hessian
    for start in (2.0, -2.0, 2.0):
        x.value = start
        solve(problem)
        assert x.value == pytest.approx(start / 2)


def test_best_of_several_starts(monkeypatch):
    starts = iter([2.0, -2.0, 1.5])
    monkeypatch.setattr(np.random, "uniform", lambda **_: np.array(next(starts)))
    x = cp.Variable(bounds=[-3, 3])
    problem = solve(cp.Problem(cp.Minimize((x**2 - 4) ** 2 + x)), best_of=3)
    values = problem.solver_stats.extra_stats["all_objs_from_best_of"]
    assert problem.value == values[1] < 0 < values[0]


def test_without_cvxpy_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy.reductions.solvers.defines", None)
    monkeypatch.delitem(sys.modules, "eqtr.cvxpy")
    with pytest.raises(ImportError, match=r"eqtr\[cvxpy\]"):
        importlib.import_module("eqtr.cvxpy")
