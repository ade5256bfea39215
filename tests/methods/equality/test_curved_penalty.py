"""What sets Coleman, Liu and Yuan's method apart."""

import numpy as np
import pytest
from equality_problems import maratos
from formulas import build, solve_and_watch

import eqtr
from eqtr import problems

METHOD = "curved-penalty"


def test_on_dtoc6_curving_beats_never_curving():
    always, on_failure, never = (
        eqtr.solve(problems.dtoc6(101), METHOD, curve=curve)
        for curve in ("always", "on-failure", "never")
    )
    for result in (always, on_failure, never):
        assert result.status == "optimal"
        assert result.fun == pytest.approx(727.98132, rel=1e-7)
    assert always.nit <= on_failure.nit < never.nit
    assert not any("curved" in record.step_kind for record in never.history)


def test_curved_steps_follow_a_circle_that_straight_ones_creep_along():
    problem = build(maratos, [np.cos(2), np.sin(2)])
    curved, path = solve_and_watch(problem, METHOD)
    straight = eqtr.solve(problem, METHOD, curve="never")
    assert curved.x == pytest.approx([1, 0], abs=1e-7)
    assert np.hypot(*path.T) == pytest.approx(1, abs=1e-2)
    assert 2 * curved.nit < straight.nit


def test_a_step_that_needs_no_bend_is_logged_as_straight():
    problem = build(lambda a, b: (a**4 + b**2, a - b), [1, 1])
    result = eqtr.solve(problem, METHOD)
    assert result.status == "optimal"
    # A normal step may come first, to remove the rounding of a - b.
    kinds = {record.step_kind.removeprefix("normal+") for record in result.history[1:]}
    assert kinds == {"straight"}


def test_it_leaves_a_saddle_that_the_gradient_leads_to():
    problem = build(lambda a, b, c: (a**2 + (b**2 - 1) ** 2, c - a**2 - b**2), [1, 0, 1])
    result, path = solve_and_watch(problem, METHOD)
    assert abs(result.x) == pytest.approx([0, 1, 1], abs=1e-7)
    assert path[1, 1] != 0  # by its own first step, not by the driver's check at the saddle


def test_mu_falls_until_a_tight_tolerance_is_met():
    result = eqtr.solve(problems.dtoc4(10), METHOD, tol=1e-13)
    mus = [record.parameter for record in result.history[1:]]
    assert result.status == "optimal"
    assert mus == sorted(mus, reverse=True)
    assert mus[-1] < 1e-7  # where the paper stops


@pytest.mark.parametrize("make", [problems.random_quadratic, problems.random_nonlinear])
def test_problems_like_the_papers_test1_and_test2(make):
    assert eqtr.solve(make(500, 300), METHOD).status == "optimal"
