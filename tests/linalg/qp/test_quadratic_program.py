"""The quadratic-program solvers, against optimality conditions checked with dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import linprog

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.patterns import from_entries
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._linalg.qp import box
from eqtr._linalg.qp.active_set import solve_from_guess
from eqtr._linalg.qp.ball import solve_in_ball
from eqtr._linalg.qp.box import solve_in_box
from eqtr._linalg.qp.program import Program

SEEDS = range(25)


def sparse(dense):
    rows, columns = dense.nonzero()
    return from_entries(dense.shape, rows, columns, dense[rows, columns])


def kkt():
    return LinearAlgebra().kkt_solver()


def build(hessian, gradient, jacobian, lower, upper, radius, **more):
    m, n = jacobian.shape
    return Program(
        Hessian(n, sparse(np.tril(hessian))),
        gradient,
        sparse(jacobian),
        lower,
        upper,
        radius,
        np.zeros(n),
        np.full(n + m, 1e-15),
        np.zeros(m),
        **more,
    )


def random_parts(seed, curvature):
    """Zero is feasible. Some limits pass through it, and the last row repeats the first."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(3, 14), rng.integers(2, 12)
    root = rng.normal(size=(n, n))
    hessian = {"convex": root @ root.T, "indefinite": root + root.T, "none": 0 * root}[curvature]
    jacobian = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.6)
    jacobian[-1] = 2 * jacobian[0]
    lower = -rng.choice([0.0, 0.3, 2.0, np.inf], n + m)
    upper = rng.choice([0.5, 1.0, np.inf], n + m)
    lower[n], upper[n], lower[-1], upper[-1] = 0, 0, 0, 0
    return hessian, 3 * rng.normal(size=n), jacobian, lower, upper, 1.5


def assert_stationary(parts, solution, dual_regularisation=0.0):
    hessian, gradient, jacobian, lower, upper, radius = parts
    step, y, n = solution.step, solution.multipliers, gradient.size
    values = np.append(step, jacobian @ step - dual_regularisation * y)
    lower = np.append(np.maximum(lower[:n], -radius), lower[n:])
    upper = np.append(np.minimum(upper[:n], radius), upper[n:])
    assert (lower[:n] <= step).all()
    assert (step <= upper[:n]).all()
    assert np.maximum(lower - values, values - upper).max() < 1e-8
    forces = np.append(-(gradient + hessian @ step + jacobian.T @ y), y)
    gaps = np.minimum(1.0, np.where(forces > 0, upper - values, values - lower))
    assert abs(forces * gaps).max() < 1e-6


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("curvature", ["convex", "indefinite", "none"])
def test_box_finds_a_minimum_below_the_start(seed, curvature):
    parts = random_parts(seed, curvature)
    program = build(*parts)
    solution = solve_in_box(kkt(), program, np.zeros(program.lower.size))
    assert program.objective(solution.step) <= 1e-12
    hessian, _, jacobian = parts[:3]
    assert_stationary((hessian + solution.shift * np.eye(len(hessian)), *parts[1:]), solution)
    face = null_space(np.vstack([np.eye(len(hessian)), jacobian])[solution.sides != 0])
    if face.size:
        assert np.linalg.eigvalsh(face.T @ hessian @ face).min() + solution.shift > -1e-8


@pytest.mark.parametrize("seed", SEEDS)
def test_linear_programs_reach_the_simplex_optimum(seed):
    _, gradient, jacobian, lower, upper, radius = parts = random_parts(seed, "none")
    n = gradient.size
    limits = np.append(upper[n:], -lower[n:])
    finite = np.isfinite(limits)
    bounds = np.clip(np.column_stack([lower[:n], upper[:n]]), -radius, radius)
    simplex = linprog(
        gradient, np.vstack([jacobian, -jacobian])[finite], limits[finite], bounds=bounds
    )
    solution = solve_in_box(kkt(), build(*parts), np.zeros(lower.size))
    assert gradient @ solution.step == pytest.approx(simplex.fun, abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_soft_rows_may_contradict_each_other(seed):
    hessian, gradient, jacobian, lower, upper, radius = random_parts(seed, "convex")
    lower[-1] = upper[-1] = 1.0  # and yet half of that row is to be zero
    parts = hessian, gradient, jacobian, lower, upper, radius
    program = build(*parts, dual_regularisation=1e-3)
    solution = solve_in_box(kkt(), program, np.zeros(lower.size))
    assert_stationary(parts, solution, 1e-3)
    assert abs(program.excess(solution.step)).max() > 0.1


@pytest.mark.parametrize("seed", SEEDS[:10])
@pytest.mark.parametrize(("length", "force"), [(1e-7, 1.0), (1e5, 1e-6), (1.0, 1e8)])
def test_the_solution_scales_with_the_program(seed, length, force):
    hessian, gradient, jacobian, lower, upper, radius = parts = random_parts(seed, "convex")
    plain = solve_in_box(kkt(), build(*parts), np.zeros(lower.size))
    limits = lower * length, upper * length, radius * length
    scaled = build(hessian * force / length, gradient * force, jacobian, *limits)
    scaled = replace(scaled, noise=scaled.noise * length)
    solution = solve_in_box(kkt(), scaled, np.zeros(lower.size))
    np.testing.assert_allclose(solution.step / length, plain.step, atol=1e-6)


def test_a_good_guess_needs_no_interior_steps(monkeypatch):
    program = build(*random_parts(3, "convex"))
    cold = solve_in_box(kkt(), program, np.zeros(program.lower.size))
    monkeypatch.setattr(box, "CentralPath", None)
    warm = solve_in_box(kkt(), replace(program, multipliers=cold.multipliers), cold.sides)
    np.testing.assert_allclose(warm.step, cold.step, atol=1e-10)


def test_a_faint_slope_without_curvature_is_followed_to_the_boundary():
    free = np.full(2, np.inf)
    program = build(np.diag([1e4, 0]), np.array([1, 1e-8]), np.zeros((0, 2)), -free, free, 1.0)
    np.testing.assert_allclose(solve_in_box(kkt(), program, np.zeros(2)).step, [-1e-4, -1])


def test_a_guess_at_a_maximum_is_refused():
    program = build(-np.eye(1), np.zeros(1), np.zeros((0, 1)), -np.ones(1), np.ones(1), 1.0)
    assert solve_from_guess(kkt(), program, np.zeros(1), np.zeros(0), 3) is None


def test_a_low_rank_hessian_counts():
    hessian, *rest = parts = random_parts(5, "convex")
    values, vectors = np.linalg.eigh(hessian)
    n = values.size
    compact = Hessian(n, None, np.ones(n), np.ascontiguousarray(vectors.T), values - 1)
    program = replace(build(hessian, *rest), hessian=compact)
    assert_stationary(parts, solve_in_box(kkt(), program, np.zeros(program.lower.size)))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("curvature", ["convex", "indefinite", "none"])
@pytest.mark.parametrize("dual_regularisation", [0.0, 0.1])
def test_ball_meets_the_conditions_of_a_global_minimum(seed, curvature, dual_regularisation):
    hessian, gradient, jacobian, *_ = random_parts(seed, curvature)
    n = gradient.size
    jacobian = np.vstack([jacobian[: n // 2], jacobian[:1]])
    start = np.linspace(-0.5, 1, n) / n
    target = jacobian @ start
    lower, upper = np.append(np.full(n, -np.inf), target), np.append(np.full(n, np.inf), target)
    program = build(
        hessian, gradient, jacobian, lower, upper, 1.0, dual_regularisation=dual_regularisation
    )
    step, y, _, shift, is_newton = solve_in_ball(kkt(), replace(program, start=start), 0.0)
    assert not (is_newton and shift)

    shifted = hessian + shift * np.eye(n)
    np.testing.assert_allclose(gradient + shifted @ step + jacobian.T @ y, 0, atol=1e-7)
    np.testing.assert_allclose(jacobian @ step - dual_regularisation * y, target, atol=1e-8)
    if dual_regularisation:
        lowest = np.linalg.eigvalsh(shifted + jacobian.T @ jacobian / dual_regularisation).min()
    else:
        basis = null_space(jacobian)
        lowest = np.linalg.eigvalsh(basis.T @ shifted @ basis).min()
    assert lowest > 0
    length = np.linalg.norm(step)
    assert length <= 1
    assert shift == 0 or length >= 0.9 or lowest < 0.1 * shift  # the last is the hard case
