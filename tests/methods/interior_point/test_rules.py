"""Rules of the default method, each with problems that need it."""

import numpy as np
import pytest
import rule_problems

import eqtr
from eqtr._methods.interior_point.constants import RULES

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
