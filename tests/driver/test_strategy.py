"""What the driver adds to the methods: the check for a saddle, fall-backs and restarts."""

import numpy as np
import pytest
from formulas import build

import eqtr
from eqtr._driver import solve as driver
from eqtr._driver.plans import Plan, plans
from eqtr._methods.protocol import Iterate


def ridge(seed, **limits):
    """A saddle at 0 between minima of -1/4, on dependent planes, with a start that leads to it."""
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    rows = rng.normal(size=(2, 2)) @ axes[:2]
    rows = np.vstack([rows, rng.normal(size=2) @ rows]) * 10 ** rng.uniform(-2, 3)
    down, size = axes[2], 10 ** rng.uniform(-2, 3)
    form = np.eye(6) - 2 * np.outer(down, down)
    problem = eqtr.Problem(
        x0=1e-4 * (axes[3] + axes[0]),
        objective=lambda x: size * (x @ form @ x / 2 + (down @ x) ** 4 / 4),
        gradient=lambda x: size * (form @ x + (down @ x) ** 3 * down),
        hessian=lambda x, y, w: size * w * (form + 3 * (down @ x) ** 2 * np.outer(down, down)),
        constraints=lambda x: rows @ x,
        jacobian=lambda x: rows,
        **limits,
    )
    return problem, -size / 4


@pytest.mark.parametrize("method", ["auto", "robust-sqp"])
@pytest.mark.parametrize("limits", [{}, {"lower": -5, "upper": 5}])
def test_dependent_constraints_do_not_hide_a_saddle(method, limits):
    for seed in range(160, 180):
        problem, minimum = ridge(seed, **limits)
        result = eqtr.solve(problem, method)
        assert result.status == "optimal"
        assert result.fun == pytest.approx(minimum)


def test_a_long_way_down_from_a_maximum_does_not_end_at_it():
    """The Lagrangian falls without limit along the tangent, so the solve goes on from far away."""
    result = eqtr.solve(build(lambda a, b: (a * a + 4 * b * b, a * a + b * b - 1), [0, 3]))
    assert result.status == "optimal"
    assert result.fun == pytest.approx(1)


def test_a_limit_near_a_saddle_is_no_success():
    problem, minimum = ridge(87, lower=-5, upper=5)
    for maxiter in range(0, 70, 3):
        result = eqtr.solve(problem, maxiter=maxiter)
        assert not result.success or result.fun == pytest.approx(minimum)


@pytest.fixture
def first_choice(monkeypatch):
    """Put a method that gets nowhere, and then ends as told, ahead of the real ones."""

    def install(status, iterations):
        def idle(nlp, start):
            for count in range(iterations + 1):
                yield Iterate(start.point, np.zeros(nlp.model.m), "idle" if count else "start")
            return status

        def all_plans(*arguments):
            yield Plan("idle", idle)
            yield from plans(*arguments)

        monkeypatch.setattr(driver, "plans", all_plans)

    return install


@pytest.mark.parametrize(
    ("status", "iterations"),
    [(eqtr.Status.STALLED, 3), (eqtr.Status.INFEASIBLE, 3), (eqtr.Status.STALLED, 10**6)],
)
def test_auto_goes_on_after_a_failure_and_counts_it(first_choice, status, iterations):
    problem = eqtr.problems.dtoc4(10)
    alone = eqtr.solve(problem)
    first_choice(status, iterations)
    result = eqtr.solve(problem)
    wasted = sum(
        record.method == "idle" and record.step_kind != "start" for record in result.history
    )
    assert (result.status, result.method) == ("optimal", "interior-point")
    assert 3 <= wasted <= 100
    assert result.nit == wasted + alone.nit
    assert "Tried: idle; interior-point. The answer is from interior-point." in result.message


def test_an_attempt_that_gains_for_ever_does_not_keep_the_others_waiting(monkeypatch):
    def crawl(nlp, start):
        point = start.point
        while nlp.model.differentiate(point):
            yield Iterate(point, np.zeros(0), "crawl")
            point = nlp.model.evaluate(0.999 * point.x)

    monkeypatch.setattr(
        driver, "plans", lambda *given: iter([Plan("crawl", crawl, turn=15), *plans(*given)])
    )
    result = eqtr.solve(build(lambda a: (a * a,), [5.0]))
    assert result.status == "optimal"
    assert sum(record.step_kind == "crawl" for record in result.history) == 30


def test_fall_backs_keep_to_the_users_limit(first_choice):
    first_choice(eqtr.Status.STALLED, 3)
    result = eqtr.solve(eqtr.problems.orthregd(10), maxiter=4)
    assert (result.status, result.nit) == ("iteration_limit", 4)


def test_only_auto_falls_back_and_it_confirms_infeasibility():
    problem = build(lambda a, b: (a, a**2 + b**2 + 1), [1.0, 2.0])
    automatic, chosen = eqtr.solve(problem), eqtr.solve(problem, "interior-point")
    assert automatic.status == chosen.status == "infeasible"
    assert "Tried: interior-point; interior-point with damped steps" in automatic.message
    assert "Tried" not in chosen.message


@pytest.mark.parametrize("method", ["auto", "robust-sqp"])
def test_a_restart_after_a_small_change_is_short_and_right(method):
    problem = eqtr.problems.elliptic_control(8)
    earlier = eqtr.solve(problem)
    assert eqtr.solve(problem, method, start=earlier).nit == 0
    problem.upper = 1.01 * problem.upper
    cold, warm = eqtr.solve(problem), eqtr.solve(problem, method, start=earlier)
    assert warm.status == "optimal"
    assert warm.fun == pytest.approx(cold.fun, rel=1e-6)
    assert warm.nit <= cold.nit / 3


def test_a_restart_reuses_the_analysis():
    problem = eqtr.problems.dtoc2(20)
    earlier = eqtr.solve(problem)
    problem.constraint_lower = problem.constraint_upper = 0.01
    result = eqtr.solve(problem, start=earlier)
    assert result.nit > 0
    assert result._analyses == earlier._analyses


def test_a_restart_recovers_from_a_large_change_of_the_active_set():
    problem = eqtr.problems.elliptic_control(8)
    earlier = eqtr.solve(problem)
    problem.upper = 0.3 * problem.upper
    assert eqtr.solve(problem, start=earlier).fun == pytest.approx(eqtr.solve(problem).fun)
