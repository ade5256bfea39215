"""Byrd, Gilbert and Nocedal's method, with and without the factorised step."""

import numpy as np
import pytest
from equality_problems import maratos
from formulas import build, exp, log, solve_and_watch

import eqtr

INF = np.inf
STEPS = pytest.mark.parametrize("step", ["direct", "cg"])


def solve(problem, **options):
    return eqtr.solve(problem, "interior-point", **options)


def hs71(**more):
    def formula(a, b, c, d):
        return a * d * (a + b + c) + c, a * b * c * d, a**2 + b**2 + c**2 + d**2

    limits = {"constraint_lower": [25, 40], "constraint_upper": [INF, 40]}
    return build(formula, [1.0, 5.0, 5.0, 1.0], lower=1, upper=5, **limits, **more)


def assert_conditions(problem, result, tolerance=1e-7):
    """The optimality conditions, worked out afresh from the problem's own functions."""
    x, y, z = result.x, result.multipliers, result.bound_multipliers
    assert result.status == "optimal"
    assert abs(problem.gradient(x) + problem.jacobian(x).T @ y + z).max() < tolerance
    for values, forces, lower, upper in (
        (x, z, problem.lower, problem.upper),
        (problem.constraints(x), y, problem.constraint_lower, problem.constraint_upper),
    ):
        assert (values >= lower - tolerance).all()
        assert (values <= upper + tolerance).all()
        gaps = np.minimum(1, np.where(forces > 0, upper - values, values - lower))
        assert abs(forces * gaps).max() < tolerance


@STEPS
@pytest.mark.parametrize("barrier_hessian", ["primal-dual", "primal"])
def test_hs71(step, barrier_hessian):
    problem = hs71()
    result = solve(problem, step=step, barrier_hessian=barrier_hessian)
    assert_conditions(problem, result, 1e-6)
    assert result.fun == pytest.approx(17.0140173, abs=1e-6)
    assert result.x[0] == 1


def test_the_primal_dual_hessian_takes_fewer_steps_than_the_primal():
    assert solve(hs71()).nit < solve(hs71(), barrier_hessian="primal").nit


@pytest.mark.parametrize("projector", ["auto", "qr", "ldl"])
def test_the_composite_step_needs_only_products(projector):
    result = solve(hs71(products=True), projector=projector)
    assert result.fun == pytest.approx(17.0140173, abs=1e-6)
    assert {record.step_kind for record in result.history} <= {"start", "cg", "cg-corrected"}


@STEPS
@pytest.mark.parametrize("seed", range(12))
def test_random_nonconvex_problems_with_every_kind_of_limit(seed, step):
    rng = np.random.default_rng(seed)
    n, m, visited = 8, 5, []
    forms = rng.normal(size=(m + 1, n, n)) * np.append(1, np.full(m, 0.1))[:, None, None]
    forms += forms.transpose(0, 2, 1)
    slopes, feasible = rng.normal(size=(m + 1, n)), rng.uniform(-1, 1, n)

    def values(x):
        visited.append(x.copy())
        return (0.5 * forms @ x + slopes) @ x

    level = values(feasible)[1:]
    problem = eqtr.Problem(
        x0=rng.uniform(-3, 3, n),
        objective=lambda x: values(x)[0],
        gradient=lambda x: forms[0] @ x + slopes[0],
        constraints=lambda x: values(x)[1:],
        jacobian=lambda x: forms[1:] @ x + slopes[1:],
        hessian=lambda x, y, weight: np.tensordot([weight, *y], forms, 1),
        lower=-2,
        upper=2,
        constraint_lower=level - np.array([0, 0, INF, 0.5, 0.1]),
        constraint_upper=level + np.array([0, 0, 0.5, INF, 0.1]),
    )
    assert_conditions(problem, solve(problem, step=step), 1e-6)
    assert abs(np.array(visited)).max() <= 2


@STEPS
def test_no_constraints(step):
    problem = build(lambda a, b: (100 * (b - a**2) ** 2 + (1 - a) ** 2,), [-1.2, 1.0])
    assert solve(problem, step=step).x == pytest.approx([1, 1])


@STEPS
def test_a_maximum_has_the_users_signs(step):
    problem = build(
        lambda a, b: (a + b, a**2 + b**2), [0.0, 0.5], constraint_upper=2, maximize=True
    )
    result = solve(problem, step=step)
    assert result.fun == pytest.approx(2)
    assert result.multipliers == pytest.approx([-0.5])


@STEPS
def test_outcome_1_infeasible(step):
    def discs(a, b):
        return b, (a - 2) ** 2 + b**2, (a + 2) ** 2 + b**2

    result = solve(build(discs, [3.0, 2.0], constraint_upper=[1, 1]), step=step)
    assert result.status == "infeasible"
    assert result.x == pytest.approx([0, 0], abs=1e-4)
    assert "constraint 0 by 3" in result.message
    assert "constraint 1 by 3" in result.message


@STEPS
def test_outcome_2_a_minimum_without_multipliers(step):
    # The only feasible point is 0, where the constraint's gradient vanishes.
    result = solve(build(lambda a, b: (a + b, a**2 + b**2), [1.0, 2.0]), step=step)
    assert result.status == "degenerate"
    assert result.x == pytest.approx([0, 0], abs=1e-6)


@STEPS
def test_unbounded(step):
    problem = build(lambda a, b: (-a - b, a - b), [1.0, 2.0], lower=0)
    assert solve(problem, step=step).status == "unbounded"


@STEPS
def test_a_wrong_gradient_is_no_success(step):
    problem = build(lambda a, b: (a**2 + b**2, a + b - 2), [3.0, -1.0])
    problem.gradient = lambda x: np.array([-1.0, 1.0]) - 0 * x
    assert not solve(problem, step=step, maxiter=200).success


@STEPS
def test_it_does_not_jam_where_a_line_search_alone_does(step):
    """Waechter and Biegler (2000): every step that keeps the linearisation meets a bound."""
    problem = build(
        lambda a, b, c: (a, a**2 - b - 1, a - c - 0.5), [-2.0, 3.0, 1.0], lower=[-INF, 0, 0]
    )
    assert eqtr.solve(problem, step=step).x == pytest.approx([1, 0, 0.5])


@STEPS
def test_the_correction_defeats_the_maratos_effect(step):
    problem = build(maratos, [np.cos(0.8), np.sin(0.8)])
    corrected, plain = (solve(problem, step=step, correction=each) for each in (True, False))
    assert corrected.x == pytest.approx(plain.x, abs=1e-7)
    assert any("corrected" in record.step_kind for record in corrected.history)
    assert not any("corrected" in record.step_kind for record in plain.history)
    assert corrected.nit <= plain.nit


def test_convergence_is_quadratic():
    result, path = solve_and_watch(build(maratos, [0.98, 0.2]), "interior-point", tol=1e-13)
    errors = np.linalg.norm(path - [1, 0], axis=1)
    assert result.status == "optimal"
    assert (errors[1:] <= 5 * errors[:-1] ** 2 + 1e-15).all()


def test_a_curved_inequality_far_from_active_does_not_hold_the_steps_back():
    def valley(a, b):
        return 100 * (b - a**2) ** 2 + (1 - a) ** 2, 1e3 * (a**2 + b**2)

    free = solve(build(lambda a, b: valley(a, b)[:1], [-1.2, 1.0]))
    fenced = solve(build(valley, [-1.2, 1.0], constraint_upper=1e6))
    assert fenced.x == pytest.approx([1, 1])
    assert fenced.nit <= free.nit + 4


@STEPS
def test_consistent_surplus_equalities(step):
    def circle(a, b):
        return a + b, a**2 + b**2 - 25, a - 3, b - 4, a * b - 12

    result = solve(build(circle, [1.0, 1.0]), step=step)
    assert result.status == "optimal"
    assert result.x == pytest.approx([3, 4])


@STEPS
def test_inconsistent_surplus_equalities_end_at_their_least_squares_point(step):
    rng = np.random.default_rng(0)
    rows, targets = rng.normal(size=(9, 3)) * np.logspace(0, 4, 9)[:, None], rng.normal(size=9)
    problem = eqtr.Problem(
        x0=np.zeros(3),
        objective=lambda x: x[0],
        gradient=lambda x: [1.0, 0, 0],
        constraints=lambda x: rows @ x - targets,
        jacobian=lambda x: rows,
        hessian=lambda x, y, weight: np.zeros((3, 3)),
    )
    result = solve(problem, step=step)
    assert result.status == "infeasible"
    assert result.x == pytest.approx(np.linalg.lstsq(rows, targets, rcond=None)[0], rel=1e-4)


@STEPS
def test_a_step_to_where_the_functions_are_undefined_is_shortened(step):
    result = solve(build(lambda a: (a - log(a),), [8.0]), step=step, initial_radius=100)
    assert result.x == pytest.approx([1])


@pytest.mark.parametrize("method", ["auto", "interior-point", "robust-sqp"])
@pytest.mark.parametrize("step", ["auto", "cg"])
def test_a_saddle_that_the_steps_lead_to_is_left(method, step):
    def saddle(a, b, c):
        return a**2 + (b**2 - 1) ** 2 + c, c - a**2

    result = eqtr.solve(build(saddle, [1.0, 0.0, 3.0], constraint_lower=0), method, step=step)
    assert result.success
    assert abs(result.x) == pytest.approx([0, 1, 0], abs=1e-6)


@STEPS
def test_the_first_step_keeps_to_the_initial_radius(step):
    problem = build(lambda a, b: (100 * (b - a * a) ** 2 + (1 - a) ** 2,), [-1.2, 1], lower=-5)
    result, path = solve_and_watch(problem, "interior-point", step=step, initial_radius=1e-3)
    assert abs(path[1] - path[0]).max() <= 1.001e-3
    assert result.x == pytest.approx([1, 1])


def test_an_equality_on_a_bound_leaves_the_multipliers_finite():
    problem = build(lambda a, b: ((a - 3) ** 2 + (b - 1) ** 4 + b, a - 2), [0, 3], upper=[2, INF])
    result = solve(problem)
    assert result.status == "optimal"
    assert abs(result.multipliers).max() < 1e4


def test_steps_towards_a_singular_minimum_are_extrapolated():
    problem = build(lambda a, b: ((a - 1) ** 4 + (b - 1) ** 4, a - b), [3, 3])
    fast, plain = solve(problem), solve(problem, correction=False)
    assert fast.x == pytest.approx([1, 1], abs=1e-3)
    assert fast.nit < plain.nit / 2


def test_a_huge_violation_overflows_nothing():
    result = solve(build(lambda a, b: (0 * a, exp(a) - 1, exp(b) - a), [400, 400]), maxiter=30)
    assert result.status == "iteration_limit"
