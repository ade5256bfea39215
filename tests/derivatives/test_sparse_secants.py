"""Secants on a known pattern, and secants that outlive a solve."""

import pickle

import numpy as np
import pytest
from planted import planted

import eqtr
from eqtr._derivatives.sparse_secants import SparseSecants
from eqtr._kernels.basics.patterns import from_entries


@pytest.mark.parametrize("dense_rows", [0, 2])
def test_a_few_pairs_settle_a_large_sparse_matrix(dense_rows):
    random, size = np.random.default_rng(dense_rows), 300
    lower = np.tril(np.triu(random.normal(size=(size, size)), -2))
    lower[:, :dense_rows] = np.tril(random.normal(size=(size, dense_rows)))
    matrix, pattern = lower + np.tril(lower, -1).T, lower.nonzero()
    secants, steps = SparseSecants(from_entries(lower.shape, *pattern, 0 * pattern[0])), []
    for _ in range(25):
        steps = [random.normal(size=size), *steps][: secants.memory]
        secants.fit(steps, [matrix @ step for step in steps])
    assert secants.hessian().lower.to_dense() == pytest.approx(lower, abs=1e-3)


def test_a_dense_pattern_does_not_suit():
    pattern = np.tril_indices(100)
    assert not SparseSecants.suits(from_entries((100, 100), *pattern, 0 * pattern[0]))


def test_the_pattern_saves_iterations():
    problem = eqtr.problems.dtoc2(300)
    sparse = eqtr.solve(problem, "interior-point", hessian="bfgs")
    limited = eqtr.solve(problem, "interior-point", hessian="bfgs", memory=6)
    # There are several minima, so the exact Hessian is asked about this one.
    assert sparse.fun == pytest.approx(eqtr.solve(problem, start=sparse).fun)
    assert sparse.nit < limited.nit


def test_a_restart_keeps_its_pairs():
    problem, _ = planted(0, 12, limits=False)
    problem.hessian = None
    earlier = eqtr.solve(problem)
    problem.constraint_lower = problem.constraint_upper = 0.05
    kept = eqtr.solve(problem, start=earlier)
    lost = eqtr.solve(problem, start=pickle.loads(pickle.dumps(earlier)))
    assert kept.x == pytest.approx(lost.x, abs=1e-6)
    assert kept.nit < lost.nit
