"""What holds for each of the four methods other than the interior-point one."""

from itertools import pairwise

import numpy as np
import pytest
from formulas import build, solve_and_watch

import eqtr

EQUALITY_METHODS = ["curved-penalty", "hybrid", "nonmonotone"]
METHODS = [*EQUALITY_METHODS, "robust-sqp"]

FAR_FROM_DONE = {
    "valley": (lambda a, b: [100 * (b - a**2) ** 2 + (1 - a) ** 2], [-1.2, 1]),
    "far constraint": (lambda a, b: (a + b, a**2 + b**2 - 2), [30, -40]),
    "tight bend": (lambda a, b: ((a - 1) ** 2, b - 150 * a**2), [0, 0]),
    "large units": (lambda a, b: ((1e-5 * a) ** 2, 1e-5 * (a + b) - 1), [3e5, 4e5]),
    "no slopes": (lambda a, b: (a**2 + b**2, a**2 - 1), [0, 0]),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", FAR_FROM_DONE)
def test_the_initial_radius_bounds_the_first_step(name, method):
    result, path = solve_and_watch(build(*FAR_FROM_DONE[name]), method, initial_radius=1e-2)
    distances = abs(path - path[0]).max(axis=1)
    assert distances[distances > 0][0] <= 1.000001e-2
    assert result.status == "optimal"


RIDGES = {
    "gentle slope": (lambda a, b: [(1e-3 * a - 1) ** 2 + (b**2 - 1) ** 2], [0, 0]),
    "constrained": (lambda a, b, c: ((1e-3 * a - 1) ** 2 + (b**2 - 1) ** 2, c - a), [0, 0, 0]),
    "large neighbour": (lambda a, b: [(a - 1e8) ** 2 + (b**2 - 1) ** 2], [1e8, 0]),
}


@pytest.mark.parametrize("scaling", [True, False])
@pytest.mark.parametrize(
    ("method", "lower"), [*((each, -np.inf) for each in METHODS), ("robust-sqp", -1e9)]
)
@pytest.mark.parametrize("name", RIDGES)
def test_steps_leave_a_ridge_that_the_slope_runs_along(name, method, lower, scaling):
    result = eqtr.solve(build(*RIDGES[name], lower=lower), method, scaling=scaling, maxiter=40)
    assert result.status == "optimal"
    assert abs(result.x[1]) == pytest.approx(1)
    assert result.fun < 1e-10


@pytest.mark.parametrize("method", EQUALITY_METHODS)
@pytest.mark.parametrize("hessian", ["exact", "products", "bfgs", "sr1"])
@pytest.mark.parametrize("steepness", [1e2, 1e6])
def test_recovery_follows_a_narrow_valley_of_the_violation(steepness, hessian, method):
    def formula(a, b):
        return (a - 20) ** 2 + (b + 20) ** 2, 0.01 * a**2 + steepness * b**2 - 1

    problem = build(formula, [0, 0], products=hessian == "products")
    options = {"hessian": hessian} if hessian in ("bfgs", "sr1") else {}
    result = eqtr.solve(problem, method, maxiter=400, **options)
    assert result.status == "optimal"
    assert result.x == pytest.approx([10, 0], abs=1e-2)


@pytest.mark.parametrize("method", METHODS)
def test_steps_do_not_crawl_towards_a_cusp(method):
    result = eqtr.solve(build(lambda a, b: (a, a**3 - b**2), [1, 1]), method, maxiter=500)
    assert result.status != "iteration_limit"
    assert result.x == pytest.approx([0, 0], abs=1e-3)


@pytest.mark.parametrize("method", EQUALITY_METHODS)
def test_whole_newton_steps_leave_a_winding_valley(method):
    def formula(*x):  # along the valley, the last variable swings from -1 to 1 hundreds of times
        return 0, 0.5 * (x[0] - 1), *(500 * (b - 2 * a**2 + 1) for a, b in pairwise(x))

    result = eqtr.solve(build(formula, [-1] + [1] * 9), method, maxiter=200)
    assert result.status == "optimal"
    assert result.x == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize("seed", range(6))
def test_a_falling_objective_does_not_hide_that_no_point_is_feasible(seed):
    units = 10 ** np.random.default_rng(seed).uniform(-4, 4, 5)

    def formula(a, b, c):
        total = units[0] * a + units[1] * b
        return -units[2] * c, units[3] * total, units[4] * total

    limits = {"constraint_lower": [2 * units[3], -np.inf], "constraint_upper": [np.inf, units[4]]}
    result = eqtr.solve(build(formula, [0, 0, 0], lower=0, **limits), "robust-sqp")
    assert result.status == "infeasible"


@pytest.mark.parametrize(
    "options",
    [{"step": "cg"}, {"method": "hybrid"}, {"method": "nonmonotone"}, {"method": "robust-sqp"}],
)
def test_a_square_system_far_from_its_root_tries_the_whole_step_first(options):
    problem = eqtr.Problem(
        x0=np.zeros(3),
        objective=lambda x: 0.0,
        gradient=np.zeros_like,
        constraints=lambda x: np.diff(x, prepend=0) - 1 + x[::-1] * 1e-3,
        jacobian=lambda x: np.eye(3) - np.eye(3, k=-1) + 1e-3 * np.eye(3)[::-1],
        hessian=lambda x, y, weight: np.zeros((3, 3)),
    )
    result = eqtr.solve(problem, **options)
    assert result.status == "optimal"
    assert result.history[1].constr_violation < 1e-5
