"""What holds for each of the three methods for equalities."""

import numpy as np
import pytest
from equality_problems import TABLE, minimum, named
from formulas import build, log

import eqtr
from eqtr import problems

pytestmark = pytest.mark.parametrize("method", ["curved-penalty", "hybrid", "nonmonotone"])

SECOND_DERIVATIVES = {
    "exact": ({}, {}),
    "cg": ({}, {"step": "cg"}),
    "products": ({"products": True}, {}),
    "bfgs": ({}, {"hessian": "bfgs"}),
    "sr1": ({}, {"hessian": "sr1"}),
}


@pytest.fixture(params=SECOND_DERIVATIVES)
def solve(request, method):
    arguments, options = SECOND_DERIVATIVES[request.param]
    return lambda formula, x0: eqtr.solve(build(formula, x0, **arguments), method, **options)


@pytest.mark.parametrize("name", ["HS7", "HS8", "HS61", "HS78"])
def test_known_minima(solve, method, name):
    result = solve(*TABLE[name][:2])
    assert (result.status, result.method) == ("optimal", method)
    assert result.fun == pytest.approx(minimum(name), rel=1e-7)


def test_no_constraints(solve):
    result = solve(lambda a, b: [100 * (b - a**2) ** 2 + (1 - a) ** 2], [-1.2, 1])
    assert result.status == "optimal"
    assert result.x == pytest.approx([1, 1], abs=1e-6)


def test_dependent_surplus_and_empty_constraints(solve):
    def formula(a, b):
        circle = a**2 + b**2 - 2
        return a + b, circle, 3 * circle, -circle, 0 * a

    result = solve(formula, [0.5, -2])
    assert result.status == "optimal"
    assert result.x == pytest.approx([-1, -1], abs=1e-7)


def test_an_undefined_trial_point_shortens_the_step(solve):
    result = solve(lambda a, b: (a - log(a) + b - log(b), log(a) - log(b) - 3), [9, 30])
    assert result.status == "optimal"
    assert result.x == pytest.approx(2 / (1 + np.exp([-3, 3])), rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "least"),
    [
        (lambda a, b: (a + b, a**2 + b**2 + 1), [0, 0]),
        (lambda a, b: (0, a - 1, a - 3, b - a), [2, 2]),
        (lambda a, b: (b**2, (a - 2) ** 2 + b**2 - 1, (a + 2) ** 2 + b**2 - 1), [0, 0]),
    ],
)
def test_infeasible_is_said_at_the_least_violation(solve, formula, least):
    result = solve(formula, [1.5, 0.7])
    assert result.status == "infeasible"
    assert result.x == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize("power", [2, 4])
def test_a_start_where_every_gradient_vanishes(solve, power):
    result = solve(lambda a, b: (a**2 + b**2, a**power - 1), [0, 0])
    assert result.status == "optimal"
    assert abs(result.x) == pytest.approx([1, 0], abs=1e-6)


def test_a_saddle_of_the_violation_is_not_infeasible(solve):
    # No first-order step leaves a = b, where the constraints conflict.
    result = solve(lambda a, b: (0, a + b - 2, a * b + 3), [2, 2])
    assert result.status == "optimal"
    assert sorted(result.x) == pytest.approx([-1, 3])


def test_unbounded(method):
    assert eqtr.solve(build(lambda a, b: (a + b, a - b), [1, 0]), method).status == "unbounded"


def test_a_minimum_without_multipliers_ends_soon(method):
    result = eqtr.solve(build(lambda a, b: (a, a**3 - b**2), [1, 1]), method)
    assert result.nit < 500
    assert result.x == pytest.approx([0, 0], abs=1e-2)


def test_tol_is_reached_where_the_objective_cancels(method):
    def formula(a, b):
        return (1e6 + (a - 2) ** 4 + a * b + b**2) - 1e6, a**2 + b**2 - 1

    result = eqtr.solve(build(formula, [2, 1]), method, tol=1e-12)
    assert result.status == "optimal"


def test_a_solution_restarts_at_once(method):
    first = eqtr.solve(named("HS79"), method)
    assert eqtr.solve(named("HS79"), method, start=first).nit == 0


def test_bounds_are_refused(method):
    problem = eqtr.Problem(x0=[1.0], objective=lambda x: x[0] ** 2, lower=0.5)
    with pytest.raises(ValueError, match="interior-point.*robust-sqp"):
        eqtr.solve(problem, method)


@pytest.mark.parametrize("projector", ["qr", "ldl"])
def test_a_sparse_problem_with_fixed_variables(method, projector):
    result = eqtr.solve(problems.dtoc6(101), method, projector=projector)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(727.98132, rel=1e-7)


@pytest.mark.parametrize("make", [problems.random_quadratic, problems.random_nonlinear])
def test_random_constraints_on_rosenbrocks_function(method, make):
    assert eqtr.solve(make(100), method).status == "optimal"
