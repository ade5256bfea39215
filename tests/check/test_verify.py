"""`verify` judges a point from the model alone, and every success passes it."""

import re
from pathlib import Path

import numpy as np
import pytest
from formulas import build, exp, log
from planted import SOURCES, converted, planted, random_units

import eqtr
from eqtr._options import EQUALITY_METHODS, METHODS

INF = np.inf
PAGE = Path(__file__).parents[2] / "docs" / "statuses.md"


def traced(objective, n, **keywords):
    return eqtr.trace(eqtr.Problem(x0=np.full(n, 0.5), objective=objective, **keywords))


def in_units(seed, source, limits=True):
    problem, _ = planted(seed, limits=limits)
    return converted(problem, random_units(seed, problem, 2 * (seed % 3)), source)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("method", METHODS)
def test_every_success_passes_whatever_the_start(method, source):
    for seed in range(3):
        problem = in_units(seed, source, limits=method not in EQUALITY_METHODS)
        result = eqtr.solve(problem, method)
        assert result.success
        for x0 in (problem.x0, result.x, 1e9 * problem.x0):
            problem.x0 = x0
            verdict = eqtr.verify(problem, result.x, result.multipliers)
            assert (verdict.status, verdict.optimality) == (result.status, result.optimality)
            assert verdict.constr_violation == result.constr_violation


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("seed", range(6))
def test_a_solve_from_an_answer_succeeds_and_gains_nothing(seed, source):
    problem = in_units(seed, source)
    first = eqtr.solve(problem)
    scale = abs(problem.objective(problem.x0))
    problem.x0 = first.x
    for again in (eqtr.solve(problem), eqtr.solve(problem, start=first, maxiter=0)):
        assert again.success
        assert again.fun == pytest.approx(first.fun, abs=1e-7 * scale)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("seed", range(6))
def test_multipliers_are_fitted_and_a_nearby_point_is_refused(seed, source):
    problem, best = planted(seed)
    problem = converted(problem, random_units(seed, problem, 0), source)
    verdict = eqtr.verify(problem, best)
    assert verdict.status == "optimal"
    assert verdict.multipliers == pytest.approx(eqtr.solve(problem).multipliers, abs=1e-5)
    assert not eqtr.verify(problem, best + 1e-3 * np.random.default_rng(seed).random(best.size))


@pytest.mark.skipif(not PAGE.exists(), reason="needs the source tree")
@pytest.mark.parametrize("seed", range(8))
def test_the_manuals_function_reproduces_the_optimality(seed):
    (code,) = re.findall(r"```python\n(def first_order.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    assert len(code.splitlines()) <= 40
    exec(code, space := {"np": np})
    p = in_units(seed, "exact")
    limits = p.lower, p.upper, p.constraint_lower, p.constraint_upper
    result = eqtr.solve(p, tol=10.0 ** -(4 + seed))
    rough = result.x * (1 + 1e-3 * (result.bound_multipliers == 0)), 0.9 * result.multipliers
    for x, y, found in (
        (result.x, result.multipliers, result),
        (*rough, eqtr.verify(p, *rough)),
    ):
        values = p.objective(x), p.gradient(x), p.constraints(x), p.jacobian(x), p.hessian(x, y, 1)
        optimality = space["first_order"](x, *values, y, *limits)[1]
        assert optimality == pytest.approx(found.optimality, rel=1e-4, abs=1e-15)


def clock_line(p):
    since = np.linspace(0, 3600, 40)
    return np.sum((p[0] + p[1] * (1.7e9 + since) - since / 3600 - np.cos(since) / 9) ** 2)


def on_the_ridge():
    """The best line through the origin. The slopes there are lost in rounding."""
    since = np.linspace(0, 3600, 40)
    times = 1.7e9 + since
    return [0, times @ (since / 3600 + np.cos(since) / 9) / (times @ times)]


ION = {"constraints": lambda x: np.stack([x[0] * x[1] - 1e-14, x[0] - x[1]]), "lower": 0}
APART = {
    "constraints": lambda x: np.stack([x[0] - x[1], x[0] - x[1] - 1]),
}
REFUSED = {
    "a soft direction": (traced(clock_line, 2), on_the_ridge(), "step improves"),
    "a tiny objective": (traced(lambda x: 1e-20 * (x[0] - 1) ** 2, 1), [3], "step improves"),
    "a maximum": (traced(lambda x: np.cos(x[0]), 1), [0], "saddle"),
    "a flat start": (traced(lambda x: -(x[0] ** 8) * np.exp(-x[0]), 1), [1e-4], "saddle"),
    "a corner": (traced(lambda x: 9 * x[0] * x[1] - x[2] ** 2, 3, lower=0), [0, 0, 0], "saddle"),
    "a pole": (traced(lambda x: np.log(3 - x[0]), 1), [np.nextafter(3, 0)], "optimality error"),
    "an ion product": (traced(lambda x: 0 * x[0], 2, **ION), [2e-7, 2e-7], "violates constraint 0"),
    "a conflict far out": (traced(lambda x: 0 * x[0], 2, **APART), [1e18, 1e18], "rounding hides"),
    "a crossed bound": (traced(lambda x: x[0], 1, lower=1), [0.9], "outside its bounds by 0.1"),
    "an undefined point": (traced(lambda x: np.log(x[0]), 1), [-1], "objective is nan"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_its_reason(name):
    problem, x, reason = REFUSED[name]
    with np.errstate(all="ignore"):
        verdict = eqtr.verify(problem, x)
    assert (verdict.success, verdict.status) == (False, None)
    assert reason in verdict.message


@pytest.mark.parametrize("name", ["a soft direction", "a tiny objective", "a maximum"])
def test_it_is_refused_without_derivatives_too(name):
    problem, x, _ = REFUSED[name]
    for gradient in (problem.gradient, None):
        assert not eqtr.verify(
            eqtr.Problem(x0=x, objective=problem.objective, gradient=gradient), x
        )


def test_a_violation_that_the_objective_feels_is_refused():
    problem = traced(lambda x: np.log(x[0]), 2, **ION)
    x = np.full(2, 1.01e-7)
    assert (
        "violations are small" in eqtr.verify(problem, x, [-0.5 / x[0] ** 2, -0.5 / x[0]]).message
    )
    assert eqtr.verify(problem, [1e-7, 1e-7])


def test_given_sizes_tighten_it():
    problem = build(lambda a: ((a - 3e-9) ** 2,), [0])
    assert eqtr.verify(problem, [1e-9])
    problem.variable_sizes, problem.objective_size = [1e-9], 1e-18
    assert not eqtr.verify(problem, [1e-9])
    assert eqtr.verify(problem, [3e-9])


def test_a_maximisation_has_the_reverse_signs():
    problem = build(lambda a, b: (a + b, a * a + b * b), [0, 0], constraint_upper=2, maximize=True)
    assert eqtr.verify(problem, [1, 1]).multipliers == pytest.approx([-0.5])
    assert not eqtr.verify(problem, [1, 1], [0.5])
    assert not eqtr.verify(problem, [-1, -1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3],), "x has 3 entries, but this problem needs 2"),
        (([1, np.nan],), r"x\[1\] is nan"),
        (([1, 1], [1, 2]), "multipliers has 2 entries, but this problem needs 1"),
        (([1, 1], None, -1), "tol must be a positive number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        eqtr.verify(build(lambda a, b: (a, a + b), [0, 0]), *arguments)


@pytest.mark.parametrize("method", ["auto", "hybrid", "robust-sqp"])
def test_constraint_tol_is_absolute(method):
    problem = build(lambda a, b: (a * a + b * b, 1e6 * (exp(a) - b * b - 2)), [3, 1])
    result = eqtr.solve(problem, method, tol=1e-3, constraint_tol=1e-8)
    assert result.success
    assert result.constr_violation <= 1e-8
    moved = result.x + 1e-6
    assert eqtr.verify(problem, moved, tol=1e-3)
    assert not eqtr.verify(problem, moved, tol=1e-3, constraint_tol=1e-8)


def test_a_limit_below_rounding_is_never_claimed():
    problem = build(lambda a: (0, 1e12 * (log(a) - 0.3) + 0.1), [2])
    result = eqtr.solve(problem, constraint_tol=1e-12)
    assert not result.success or result.constr_violation <= 1e-12
    assert eqtr.solve(problem, constraint_tol=1e-12, acceptable_constraint_tol=1).success
