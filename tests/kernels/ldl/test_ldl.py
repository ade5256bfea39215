import numpy as np
import pytest

from eqtr._kernels.basics.sparse import from_entries
from eqtr._kernels.ldl.ldl import LDL
from eqtr._linalg.analysis import analyze


def sparse(dense):
    rows, columns = np.nonzero(dense)
    return from_entries(dense.shape, rows, columns, dense[rows, columns])


def factored(hessian, jacobian, diagonal, threshold=1e-8):
    lower, rows = sparse(np.tril(hessian)), sparse(jacobian)
    solver = LDL(analyze(lower, rows), threshold)
    return solver, solver.factor(lower.values, rows.values, diagonal)


def random_kkt(rng, n, m, density):
    hessian = rng.normal(size=(n, n)) * (rng.random((n, n)) < density)
    jacobian = rng.normal(size=(m, n)) * (rng.random((m, n)) < density)
    columns = rng.permutation(n)
    jacobian[np.arange(m), columns[:m]] += 2
    diagonal = np.zeros(n + m)
    diagonal[columns[m:]] = rng.normal(size=n - m)
    hessian += hessian.T
    whole = np.block([[hessian, jacobian.T], [jacobian, np.zeros((m, m))]]) + np.diag(diagonal)
    return hessian, jacobian, diagonal, whole


@pytest.mark.parametrize("threshold", [1e-8, 1e-2])
@pytest.mark.parametrize(("largest", "density"), [(8, 0.3), (60, 0.04), (400, 0.02)])
def test_inertia_and_solution_match_dense_algebra(largest, density, threshold):
    rng = np.random.default_rng(largest)
    for _ in range(max(3, 800 // largest)):
        n = rng.integers(largest // 2, largest)
        m = rng.integers(0, n + 1)
        hessian, jacobian, diagonal, whole = random_kkt(rng, n, m, density)
        eigenvalues = np.linalg.eigvalsh(whole)
        solver, inertia = factored(hessian, jacobian, diagonal, threshold)
        assert inertia == ((eigenvalues > 0).sum(), (eigenvalues < 0).sum(), 0)
        expected = rng.normal(size=n + m)
        right = whole @ expected
        primal, dual, error = solver.solve(right[:n], right[n:])
        assert error < 1e-13
        assert np.concatenate([primal, dual]) == pytest.approx(expected, abs=1e-6)


def test_barrier_sized_diagonals_are_solved_accurately():
    rng = np.random.default_rng(1)
    for _ in range(20):
        hessian, jacobian, _, _ = random_kkt(rng, 40, 15, 0.1)
        diagonal = np.concatenate([10.0 ** rng.uniform(-10, 14, 40), np.zeros(15)])
        solver, inertia = factored(0 * hessian, jacobian, diagonal)
        top = rng.normal(size=40)
        while solver.solve(top, np.zeros(15))[2] > 1e-10:
            assert solver.stabilize()
        assert inertia == (40, 15, 0)


def test_a_zero_row_is_a_zero_eigenvalue():
    jacobian = np.array([[1.0, 2.0], [0.0, 0.0]])
    assert factored(np.eye(2), jacobian, np.zeros(4))[1] == (2, 1, 1)


def test_zero_pivots_under_a_dense_row_do_not_fill_the_factor():
    n = 20_000
    jacobian = from_entries((1, n), np.zeros(n), np.arange(n), np.ones(n))
    solver = LDL(analyze(None, jacobian))
    assert solver.factor(np.zeros(0), jacobian.values, np.zeros(n + 1))[2] == n - 1
    assert solver.factor_entries < 5 * n


def test_stricter_pivoting_ends_and_keeps_the_inertia():
    hessian, jacobian, diagonal, _ = random_kkt(np.random.default_rng(2), 50, 20, 0.05)
    solver, inertia = factored(hessian, jacobian, diagonal)
    assert [solver.stabilize() for _ in range(3)] == [True, True, False]
    assert (solver.positive, solver.negative, solver.zero) == inertia


def test_values_that_are_not_finite_leave_nothing_to_solve_with():
    solver, inertia = factored(np.eye(2), np.ones((1, 2)), np.array([np.nan, 0, 0]))
    assert inertia == (0, 0, 3)
    with pytest.raises(ValueError, match="no factorisation"):
        solver.solve(np.ones(2), np.ones(1))


def test_wrong_lengths_are_refused():
    solver, _ = factored(np.eye(2), np.ones((1, 2)), np.zeros(3))
    with pytest.raises(ValueError, match="expected 2"):
        solver.solve(np.ones(3), np.ones(1))


def test_an_empty_matrix_factors():
    assert factored(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))[1] == (0, 0, 0)
