"""Rules of the default method, each with problems that need it."""

import numpy as np
import pytest
import rule_problems

import eqtr
from eqtr._driver import plans
from eqtr._methods.interior_point.barrier_problem import BarrierProblem
from eqtr._methods.interior_point.barrier_update import BarrierUpdate
from eqtr._methods.interior_point.constants import RULES
from eqtr._methods.interior_point.method import interior_point
from eqtr._methods.interior_point.start import first_position

LIMIT = 300


def iterations(problems):
    results = [eqtr.solve(problem, "interior-point", maxiter=LIMIT) for problem in problems]
    return np.array([result.nit if result.success else LIMIT for result in results])


@pytest.mark.parametrize(
    ("rule", "family", "gain"),
    [
        ("trust_region", "ellipse_fit", 2),
        ("line_search", "complementary_pairs", 2),
        ("adaptive_mu", "convex_program", 1),
        ("centring", "convex_program", 1.15),
        ("extrapolation", "quartic", 2),
        ("elastic_equalities", "complementary_pairs", 1),
        ("slack_reset", "polygon", 1.1),
        ("limit_violation_growth", "steep_curve", 1.1),
        ("limit_corrections", "steep_curve", 1),
        ("wide_first_radius", "spheres", 1),
        ("restore_when_stalled", "jamming", 2),
        ("polish", "complementary_pairs", 1),
        ("root_steps", "splitter", 1),
    ],
)
def test_a_rule_saves_iterations(monkeypatch, rule, family, gain):
    problems = [getattr(rule_problems, family)(np.random.default_rng(seed)) for seed in range(6)]
    usual = iterations(problems)
    monkeypatch.setattr(RULES, rule, False)
    assert usual.max() < LIMIT
    assert iterations(problems).sum() > gain * usual.sum()


@pytest.mark.parametrize("level", [4, 5, 6])
def test_orthrega_takes_as_few_steps_as_the_trust_region_methods(level):
    problem = eqtr.problems.orthrega(level)
    result = eqtr.solve(problem)
    assert result.success
    assert result.nit <= 20
    assert any(line.step_kind == "cg" for line in result.history)
    assert result.fun <= eqtr.solve(problem, "hybrid").fun * (1 + 1e-8)


def barrier_at_start(monkeypatch, size, mu):
    """The barrier rule, a point and its errors, for a slope in one of many bounded variables."""
    found = []

    def spy(nlp, start, settings):
        problem = BarrierProblem(nlp)
        here = first_position(problem, start, settings)
        errors = nlp.measure.errors(here.point, here.multipliers)
        found.extend([BarrierUpdate(problem, here, mu), here, errors])
        return interior_point(nlp, start, settings)

    monkeypatch.setattr(plans, "interior_point", spy)
    eqtr.solve(rule_problems.traced(np.ones(size), lambda x: x[0], lower=0, upper=2), maxiter=1)
    return found


@pytest.mark.parametrize(("size", "falls"), [(2, []), (20_000, [15])])
def test_a_barrier_that_swamps_the_objective_is_not_waited_for(monkeypatch, size, falls):
    barrier, here, errors = barrier_at_start(monkeypatch, size, 1e-2)
    assert [count for count in range(1, 20) if barrier.lower(here, errors, False)] == falls


def test_mu_rises_after_three_short_steps(monkeypatch):
    barrier, here, errors = barrier_at_start(monkeypatch, 2, 1e-8)
    assert not barrier.lower(here, errors, False)
    assert [barrier.raise_after(1e-3) for _ in range(3)] == [False, False, True]
    assert barrier.mu > 1e-7
