import numpy as np
import pytest

from eqtr._kernels.basics.patterns import from_entries
from eqtr._kernels.ldl.dissection import through_cholmod
from eqtr._kernels.ldl.graph import Graph
from eqtr._kernels.ldl.ldl import LDL
from eqtr._kernels.ldl.ordering import minimum_degree
from eqtr._kernels.ldl.symbolic import Analysis
from eqtr._kernels.ldl.tree import Tree
from eqtr._linalg.analysis import analyze


def sparse(dense):
    rows, columns = np.nonzero(dense)
    return from_entries(dense.shape, rows, columns, dense[rows, columns])


def factored(hessian, jacobian, diagonal, threshold=1e-8, lanes=8):
    lower, rows = sparse(np.tril(hessian)), sparse(jacobian)
    solver = LDL(analyze(lower, rows), threshold, lanes)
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


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.parametrize("threshold", [1e-8, 1e-2])
@pytest.mark.parametrize(("largest", "density"), [(8, 0.3), (60, 0.04), (400, 0.02)])
def test_inertia_and_solution_match_dense_algebra(largest, density, threshold, lanes):
    rng = np.random.default_rng(largest)
    for _ in range(max(3, 800 // largest)):
        n = rng.integers(largest // 2, largest)
        m = rng.integers(0, n + 1)
        hessian, jacobian, diagonal, whole = random_kkt(rng, n, m, density)
        eigenvalues = np.linalg.eigvalsh(whole)
        solver, inertia = factored(hessian, jacobian, diagonal, threshold, lanes)
        assert inertia == ((eigenvalues > 0).sum(), (eigenvalues < 0).sum(), 0)
        expected = rng.normal(size=n + m)
        right = whole @ expected
        primal, dual, error = solver.solve(right[:n], right[n:])
        assert error < 1e-13
        assert np.concatenate([primal, dual]) == pytest.approx(expected, abs=1e-6)
        assert solver.log_determinant() == pytest.approx(np.linalg.slogdet(whole)[1], abs=1e-5)


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.parametrize("band", [1, 2, 4, 9])
def test_bands_with_delayed_pivots_match_dense_algebra(band, lanes):
    rng, delayed = np.random.default_rng(band), 0
    for _ in range(20):
        n, m = 60, 40
        near = abs(np.subtract.outer(np.arange(m) * n // m, np.arange(n))) <= band
        jacobian = rng.normal(size=(m, n)) * near * 10.0 ** rng.integers(-3, 1, (m, n))
        diagonal = np.concatenate([rng.normal(size=n) * 10.0 ** rng.integers(-3, 3, n), [0] * m])
        whole = np.block([[np.zeros((n, n)), jacobian.T], [jacobian, np.zeros((m, m))]])
        whole += np.diag(diagonal)
        solver, inertia = factored(np.zeros((n, n)), jacobian, diagonal, 1e-2, lanes)
        assert inertia[1:] == ((np.linalg.eigvalsh(whole) < 0).sum(), 0)
        right = whole @ rng.normal(size=n + m)
        unrefined = np.concatenate(solver.solve(right[:n], right[n:], np.inf)[:2])
        assert whole @ unrefined == pytest.approx(right, abs=1e-8)
        delayed += solver.delayed
    assert delayed


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("ordering", ["amd", "cholmod", "dissection", "random"])
def test_every_ordering_and_width_of_offset_gives_the_solution(ordering, wide):
    rng = np.random.default_rng(3)
    hessian, jacobian, diagonal, whole = random_kkt(rng, 300, 120, 0.005)
    lower, rows = sparse(np.tril(hessian)), sparse(jacobian)
    graph = Graph(lower, rows)
    order = {
        "amd": lambda: minimum_degree(graph),
        "cholmod": lambda: through_cholmod(graph, False),
        "dissection": lambda: through_cholmod(graph, True),
        "random": lambda: rng.permutation(graph.nodes).astype(np.int32),
    }[ordering]()
    if order is None:
        pytest.skip("this CHOLMOD has no nested dissection")
    solver = LDL(Analysis(Tree(graph, order), wide))
    solver.factor(lower.values, rows.values, diagonal)
    right = rng.normal(size=420)
    found = np.concatenate(solver.solve(right[:300], right[300:])[:2])
    assert found == pytest.approx(np.linalg.solve(whole, right), rel=1e-6, abs=1e-9)


def test_it_stops_early_only_on_negative_curvature_and_can_still_solve():
    rng, seen = np.random.default_rng(4), set()
    for _ in range(200):
        hessian, jacobian, diagonal, whole = random_kkt(rng, 30, 12, 0.04)
        shift = np.repeat([rng.uniform(0, 5), -rng.choice([0, 0.1])], [30, 12])
        solver, inertia = factored(hessian, jacobian, diagonal + shift)
        matrices = sparse(np.tril(hessian)).values, sparse(jacobian).values
        solver.factor(*matrices, diagonal + shift, True)
        assert solver.stopped == (inertia[1] > 12)
        seen.add(solver.stopped)
        right = (whole + np.diag(shift)).sum(axis=1)
        assert solver.solve(right[:30], right[30:])[0] == pytest.approx(np.ones(30))
        assert (solver.positive, solver.negative, solver.zero) == inertia
    assert len(seen) == 2


def test_a_factorisation_does_not_depend_on_the_one_before():
    rng = np.random.default_rng(5)
    hessian, jacobian, diagonal, _ = random_kkt(rng, 200, 90, 0.01)
    solver, _ = factored(hessian, jacobian, diagonal, 1e-2)
    top, bottom = rng.normal(size=200), rng.normal(size=90)
    first = solver.solve(top, bottom)[0]
    lower, rows = sparse(np.tril(hessian)).values, sparse(jacobian).values
    solver.factor(1e300 * lower, 1e-300 * rows, 10.0 ** rng.uniform(-300, 300, 290))
    solver.solve(np.full(200, np.inf), bottom)
    solver.factor(lower, rows, diagonal)
    assert np.array_equal(solver.solve(top, bottom)[0], first)


def test_bad_patterns_and_orders_are_refused():
    jacobian = sparse(np.ones((1, 2)))
    with pytest.raises(ValueError, match="above the diagonal"):
        Graph(sparse(np.ones((2, 2))), jacobian)
    with pytest.raises(ValueError, match="each node once"):
        Tree(Graph(sparse(np.eye(2)), jacobian), np.zeros(2, np.int32))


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


@pytest.mark.parametrize("dependent", [False, True])
@pytest.mark.parametrize("curvature", [1e-3, 1e-7, 1e-9])
def test_only_dependence_makes_the_least_pivot_small(curvature, dependent):
    """The controls have next to no curvature, so their diagonals are poor pivots."""
    rng = np.random.default_rng(6)
    pattern = np.hstack([np.eye(30) - 0.9 * np.eye(30, k=-1), np.eye(30) + np.eye(30, k=-1)])
    for _ in range(20):
        jacobian = pattern * rng.uniform(0.5, 1, pattern.shape)
        if dependent:
            jacobian[-1] = jacobian[3] / 3 + jacobian[4] / 7
        solver, inertia = factored(np.zeros((60, 60)), jacobian, np.repeat([1, curvature, 0], 30))
        least = 0 if inertia[2] else solver.least_pivot()
        assert least < 1e-10 if dependent else least > 1e-6


@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_a_front_of_several_bands_matches_dense_algebra(lanes):
    rng = np.random.default_rng(7)
    hessian, jacobian, diagonal, whole = random_kkt(rng, 900, 300, 0.015)
    solver, inertia = factored(hessian, jacobian, diagonal, 1e-2, lanes)
    assert solver.analysis.widest > 700
    assert inertia[1:] == ((np.linalg.eigvalsh(whole) < 0).sum(), 0)
    right = whole.sum(axis=1)
    assert solver.solve(right[:900], right[900:], np.inf)[0] == pytest.approx(np.ones(900), 1e-5)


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
