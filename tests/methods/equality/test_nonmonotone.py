"""What sets Zhu's method apart."""

import numpy as np
import pytest
from equality_problems import TABLE, maratos, minimum, named
from formulas import build, solve_and_watch

import eqtr
from eqtr import problems

METHOD = "nonmonotone"


def merits(problem, **options):
    """For each step, the l1 merit function at all iterates up to its end, with its penalty."""
    result, path = solve_and_watch(problem, METHOD, scaling=False, **options)
    assert result.status == "optimal"
    values = np.array([problem.objective(x) for x in path])
    violations = np.array([abs(problem.constraints(x)).sum() for x in path])
    return [
        (values + record.parameter * violations)[: record.nit + 1] for record in result.history[1:]
    ]


def valley():
    return build(lambda a, b, c: (100 * c**2 + (1 - a) ** 2, b - a**2 - c), [-1.2, 1, 0.5])


def rosenbrock():
    return build(lambda a, b, c: (100 * (b - a**2) ** 2 + (1 - a) ** 2, c - a), [-1.2, 1, 0])


@pytest.mark.parametrize("make", [valley, rosenbrock, lambda: named("HS27")])
def test_without_memory_it_is_monotone(make):
    assert all(each[-1] <= each[-2] + 1e-14 for each in merits(make(), merit_memory=0))


@pytest.mark.parametrize("memory", [2, 5])
def test_with_memory_it_accepts_a_rise_up_to_the_recent_worst(memory):
    steps = merits(rosenbrock(), merit_memory=memory)
    assert any(each[-1] > each[-2] + 1e-3 for each in steps)
    assert all(each[-1] <= each[-memory - 2 : -1].max() + 1e-14 for each in steps)


@pytest.mark.parametrize("angle", [0.1, 0.01])
def test_the_correction_defeats_the_maratos_effect(angle):
    problem = build(maratos, [np.cos(angle), np.sin(angle)])
    (corrected, near), (plain, far) = (
        solve_and_watch(problem, METHOD, merit_memory=0, correction=correction)
        for correction in (True, False)
    )
    assert np.linalg.norm(near[1] - [1, 0]) < angle**2  # the whole step was taken
    assert np.linalg.norm(far[1] - [1, 0]) > angle / 2  # it was refused
    assert corrected.nit < plain.nit


def test_the_normal_step_is_damped_to_the_radius():
    problem = build(lambda a, b: (0, a - 3, 10 * (b - 4)), [0, 0])
    _, path = solve_and_watch(problem, METHOD, initial_radius=1)
    assert path[1] == pytest.approx([0.6, 0.8])


@pytest.mark.parametrize("hessian", ["bfgs", "dfp"])
@pytest.mark.parametrize("name", ["HS6", "HS40", "HS77", "HS79", "S219", "S316", "S336"])
def test_secant_updates_need_no_hessian(name, hessian):
    result = eqtr.solve(build(*TABLE[name][:2]), METHOD, hessian=hessian)
    assert (result.status, result.nhev) == ("optimal", 0)
    assert result.fun == pytest.approx(minimum(name), rel=1e-5, abs=1e-8)


def test_limited_memory_serves_a_large_tangent_space():
    problem = problems.dtoc4(1000)
    result = eqtr.solve(problem, METHOD, hessian="bfgs", memory=5)
    assert result.success
    assert result.fun == pytest.approx(eqtr.solve(problem, METHOD).fun, rel=1e-6)
