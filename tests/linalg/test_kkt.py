import numpy as np
import pytest
from scipy.linalg import null_space

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.patterns import from_entries
from eqtr._linalg.inertia_correction import InertiaCorrection
from eqtr._linalg.kkt import Inertia, LinearAlgebra


def sparse(dense):
    return from_entries(dense.shape, *dense.nonzero(), dense[dense.nonzero()])


def random_system(rng, rank):
    """A Hessian with a low-rank part of both signs, the same as an array, and a Jacobian."""
    part = rng.normal(size=(9, 9)) * (rng.random((9, 9)) < 0.3)
    part = part + part.T + rng.uniform(0, 8) * np.eye(9)
    basis, weights = rng.normal(size=(rank, 9)), rng.normal(size=rank)
    hessian = Hessian(9, sparse(np.tril(part)), None, basis, weights)
    return hessian, part + basis.T * weights @ basis, rng.normal(size=(4, 9))


def least_curvature(dense, jacobian):
    tangents = null_space(jacobian)
    return np.linalg.eigvalsh(tangents.T @ dense @ tangents)[0]


@pytest.mark.parametrize("rank", [0, 3])
def test_inertia_and_solution_match_dense_algebra(rank):
    rng, solver, seen = np.random.default_rng(rank), LinearAlgebra().kkt_solver(), set()
    for _ in range(60):
        hessian, dense, jacobian = random_system(rng, rank)
        inertia = solver.factor(hessian, sparse(jacobian))
        convex = least_curvature(dense, jacobian) > 0
        assert inertia is (Inertia.CORRECT if convex else Inertia.INDEFINITE)
        primal, dual = rng.normal(size=9), rng.normal(size=4)
        found = solver.solve(dense @ primal + dual @ jacobian, jacobian @ primal)
        assert np.concatenate(found) == pytest.approx([*primal, *dual], abs=1e-7)
        seen.add(inertia)
    assert len(seen) == 2


@pytest.mark.parametrize("dependent", [False, True])
def test_the_hessian_is_shifted_only_if_it_must_be_and_then_enough(dependent):
    rng = np.random.default_rng(5)
    for _ in range(30):
        hessian, dense, jacobian = random_system(rng, 2)
        if dependent:
            jacobian[3] = 2 * jacobian[0]
        convexifier, top = InertiaCorrection(LinearAlgebra().kkt_solver()), rng.normal(size=9)
        step, _ = convexifier.solve(hessian, sparse(jacobian), top, np.zeros(4))
        least = least_curvature(dense, jacobian)
        assert (convexifier.shift == 0) == (least > 0)
        assert least + convexifier.shift > 0
        assert jacobian @ step == pytest.approx(np.zeros(4), abs=1e-6)
        assert top @ step > 0


def test_one_analysis_serves_each_pattern():
    algebra = LinearAlgebra()
    hessian, _, jacobian = random_system(np.random.default_rng(0), 0)
    for scale in (1, 2):
        algebra.kkt_solver().factor(hessian, sparse(scale * jacobian))
    assert len(algebra.analyses) == 1
    algebra.kkt_solver().factor(hessian, sparse(np.tril(jacobian)))
    assert len(algebra.analyses) == 2


def test_large_factors_are_kept_one_at_a_time_and_made_again_when_needed(monkeypatch):
    monkeypatch.setattr("eqtr._linalg.kkt.LARGE_FACTOR", 0)
    rng, algebra = np.random.default_rng(1), LinearAlgebra()
    first, second = algebra.kkt_solver(), algebra.kkt_solver()
    hessian, _, jacobian = random_system(rng, 2)
    top, bottom = rng.normal(size=9), rng.normal(size=4)
    first.factor(hessian, sparse(jacobian), 20.0)
    expected = np.concatenate(first.solve(top, bottom))
    second.factor(hessian, sparse(2 * jacobian), 30.0)
    assert first._slot.ldl is None
    assert np.array_equal(np.concatenate(first.solve(top, bottom)), expected)
    assert second._slot.ldl is None
    assert not second.has_rounded_pivot()
