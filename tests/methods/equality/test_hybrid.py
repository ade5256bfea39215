"""What sets El Hallabi's method apart."""

import math

import numpy as np
import pytest
from equality_problems import TABLE, maratos, minimum, named
from formulas import build, solve_and_watch

import eqtr

NEVER = math.inf

# Table 2: the start, as a multiple of x0 or of ones, then nor-tol and tan-tol.
FAR = {
    "HS6": (1e3, "x0", 1e3, 10),
    "HS7": (100, "x0", 10, 10),
    "HS8": (1e4, "x0", NEVER, 100),
    "HS26": (10, "x0", 0.1, 100),
    "HS27": (1, "x0", 10, 100),
    "HS40": (4, "x0", 100, 0.1),
    "HS46": (4.5, "x0", 1e3, 1e4),
    "HS47": (3, "x0", 1e3, 1e4),
    "HS61": (-1500, "ones", 100, 100),
    "HS77": (10, "x0", 1e3, 100),
    "HS78": (6, "x0", 1e3, 1e3),
    "HS79": (6, "x0", 1e3, 1e3),
    "S216": (-21, "x0", 1e3, 100),
    "S219": (80, "x0", 1e3, 1e3),
    "S254": (60, "x0", 10, 10),
    "S316": (1e4, "ones", 10, 10),
    "S317": (1e3, "ones", 1, 1),
    "S318": (800, "ones", 10, 10),
    "S319": (800, "ones", 10, 10),
    "S320": (-1e4, "ones", 10, 10),
    "S321": (800, "ones", 10, 10),
    "S322": (-800, "ones", 10, 10),
    "S335": (40, "x0", 1e3, 10),
    "S336": (1e3, "ones", 10, 0.1),
    "S338": (1e4, "ones", 10, 10),  # the table has x0, which is zero
    "S344": (125, "x0", 0.1, 0.1),
    "S373": (1, "x0", 1e3, 0.01),
}


@pytest.mark.parametrize("options", [{}, {"norm": math.inf}, {"backtrack": False}], ids=str)
def test_table_1(options):
    results = {name: eqtr.solve(named(name), "hybrid", **options) for name in TABLE}
    for name, result in results.items():
        assert result.status == "optimal", name
        assert result.fun == pytest.approx(minimum(name), rel=1e-5, abs=1e-8), name
    published = 371 if options.get("backtrack", True) else 491
    assert sum(result.nit for result in results.values()) <= published


@pytest.mark.parametrize("number", range(316, 323))
def test_it_escapes_from_a_stationary_point_of_the_violation(number):
    problem = named(f"S{number}")
    assert not problem.jacobian(problem.x0).any()
    result = eqtr.solve(problem, "hybrid")
    assert result.fun == pytest.approx(minimum(f"S{number}"), rel=1e-5)
    assert result.history[1].step_kind in ("escape", "backtracked")


@pytest.mark.parametrize("cauchy", [False, True])
@pytest.mark.parametrize("name", FAR)
def test_table_2_far_starts(name, cauchy):
    (formula, x0, _), (factor, base, normal, tangent) = TABLE[name], FAR[name]
    problem = build(formula, factor * (np.array(x0) if base == "x0" else np.ones(len(x0))))
    options = {"normal_cauchy_above": normal, "tangent_cauchy_above": tangent, "norm": math.inf}
    result = eqtr.solve(problem, "hybrid", **(options if cauchy else {}))
    assert result.status == "optimal"
    assert result.constr_violation < 1e-5


def test_cauchy_steps_are_steepest_descents():
    problem = build(lambda a, b: [a**2 + 10 * b**2], [1, 1])
    result, path = solve_and_watch(problem, "hybrid", tangent_cauchy_above=1)
    assert result.history[1].step_kind == "cauchy"
    assert path[1] == pytest.approx(1 - 404 / 8008 * np.array([2, 20]))

    problem = build(lambda a, b: (0, a, 3 * b), [1, 1])
    _, path = solve_and_watch(problem, "hybrid", normal_cauchy_above=1)
    assert path[1] == pytest.approx(1 - 82 / 730 * np.array([1, 9]))


@pytest.mark.parametrize(("norm", "side"), [(2, 0.5), (math.inf, 1.0)])
def test_the_norm_shapes_the_region(norm, side):
    problem = build(lambda *x: [sum((each - 9) ** 2 for each in x)], [0] * 4)
    _, path = solve_and_watch(problem, "hybrid", norm=norm, initial_radius=1)
    assert path[1] == pytest.approx(side)


def test_only_the_hybrid_backtracks():
    for backtrack in (True, False):
        history = eqtr.solve(named("HS27"), "hybrid", backtrack=backtrack).history
        assert any(record.step_kind == "backtracked" for record in history) == backtrack


@pytest.mark.parametrize("step", ["direct", "cg"])
def test_it_converges_quadratically(step):
    problem = build(maratos, [1.2 * np.cos(0.3), 1.2 * np.sin(0.3)])
    result, path = solve_and_watch(problem, "hybrid", tol=1e-14, step=step)
    errors = np.linalg.norm(path - [1, 0], axis=1)
    assert result.status == "optimal"
    assert {record.step_kind for record in result.history[1:]} == {"composite"}  # whole steps
    assert len(errors) >= 4
    assert (errors[1:] <= 2 * errors[:-1] ** 2 + 1e-15).all()


@pytest.mark.parametrize("start", [1.0, 1.03, 1.07, 1.11])
def test_steps_along_the_constraints_finish_at_a_cusp(start):
    result = eqtr.solve(build(lambda a, b: (a, a**3 - b**2), [start, 1]), "hybrid", maxiter=150)
    assert result.success
    assert result.x == pytest.approx([0, 0], abs=1e-5)
