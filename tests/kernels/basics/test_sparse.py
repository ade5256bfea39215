import numpy as np
import pytest

from eqtr._kernels.basics import vectors
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.patterns import accumulate, from_entries
from eqtr._kernels.basics.sparse import SparseMatrix


def random_matrix(rng, m, n):
    """From unsorted entries with repeats."""
    count = rng.integers(0, m * n + 1)
    places = rng.integers(0, max(m, 1), count), rng.integers(0, max(n, 1), count)
    values, dense = rng.normal(size=count), np.zeros((m, n))
    np.add.at(dense, places, values)
    return from_entries((m, n), *places, values), dense


@pytest.mark.parametrize("seed", range(20))
def test_a_matrix_matches_dense_algebra(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(0, 9, 2)
    matrix, dense = random_matrix(rng, m, n)
    left, right, equality = rng.normal(size=m), rng.normal(size=n), rng.random(m) < 0.5
    assert matrix.to_dense() == pytest.approx(dense)
    assert matrix.dot(right) == pytest.approx(dense @ right)
    assert matrix.transpose_dot(left) == pytest.approx(left @ dense)
    assert matrix.scaled(left, right).to_dense() == pytest.approx(left[:, None] * dense * right)
    assert matrix.row_maxima() == pytest.approx(abs(dense).max(axis=1, initial=0))
    widened = matrix.with_slacks(equality)
    for each in (widened, matrix.with_slacks(equality, widened)):
        assert each.to_dense() == pytest.approx(np.hstack([dense, -np.eye(m)[:, ~equality]]))


@pytest.mark.parametrize("seed", range(10))
def test_a_hessian_is_the_sum_of_its_parts(seed):
    rng = np.random.default_rng(seed)
    triangle = np.tril(random_matrix(rng, 7, 7)[1])
    lower = from_entries((7, 7), *triangle.nonzero(), triangle[triangle.nonzero()])
    symmetric = triangle + np.tril(triangle, -1).T
    diagonal, more, scale, vector = rng.normal(size=(4, 7))
    basis, weights = rng.normal(size=(3, 7)), rng.normal(size=3)
    hessian = Hessian(7, lower, diagonal, basis, weights, lambda v: 2 * v).plus_diagonal(more)
    dense = symmetric + np.diag(diagonal + more + 2) + basis.T * weights @ basis
    assert hessian.dot(vector) == pytest.approx(dense @ vector)
    assert hessian.scaled(scale).dot(vector) == pytest.approx(scale * (dense @ (scale * vector)))


@pytest.mark.parametrize("size", [0, 1, 3, 4, 9])
def test_vector_reductions(size):
    left, right = np.random.default_rng(size).normal(size=(2, size))
    assert vectors.dot(left, right) == pytest.approx(left @ right)
    assert vectors.norm(left) == pytest.approx(np.linalg.norm(left))
    assert vectors.sum_norm(left) == pytest.approx(abs(left).sum())
    assert vectors.max_norm(left) == abs(left).max(initial=0)
    assert vectors.all_finite(left)
    assert not vectors.all_finite(np.append(left, np.nan))


@pytest.mark.parametrize(
    ("indptr", "indices"), [([0, 1], [2]), ([0, 1], [-1]), ([0, 3], [0]), ([0, 2], [1, 0])]
)
def test_a_malformed_pattern_is_refused(indptr, indices):
    with pytest.raises(ValueError, match=r"."):
        SparseMatrix(2, np.array(indptr), np.array(indices), np.ones(len(indices)))


def test_indices_out_of_range_are_refused():
    with pytest.raises(ValueError, match="entry 1 lies outside"):
        from_entries((2, 2), [0, 2], [0, 0], [1, 1])
    with pytest.raises(ValueError, match="slot 2"):
        accumulate(np.array([2]), np.ones(1), 2)


def test_vectors_are_joined_and_stepped():
    pair = np.array([1.0, 2.0])
    assert vectors.joined(pair, 2, -0.5, 3).tolist() == [1, 2, -0.5, -0.5, -0.5]
    assert vectors.joined(0, 1, pair, 2).tolist() == [0, 1, 2]
    assert vectors.joined(1.0, 0, 1.0, 0).size == 0
    assert vectors.axpy(pair, 0.5, -pair).tolist() == [0.5, 1]


@pytest.mark.parametrize(
    "call",
    [
        lambda: vectors.max_norm(np.arange(3)),
        lambda: vectors.max_norm(np.ones(3, np.float32)),
        lambda: vectors.max_norm(np.ones(3, ">f8")),
        lambda: vectors.sum_norm(np.ones((2, 2))),
        lambda: vectors.all_finite(np.ones(6)[::2]),
        lambda: vectors.equal(np.ones(2), np.ones(3)),
        lambda: vectors.joined(np.ones(2), 3, 0.0, 1),
        lambda: vectors.joined(0.0, 3, 0.0, -1),
        lambda: vectors.axpy(np.ones(3), 1.0, np.ones(2)),
    ],
)
def test_vector_kernels_refuse_other_types_and_shapes(call):
    with pytest.raises(ValueError, match=r"dtype|endian|dimensions|contiguous|expected|negative"):
        call()
