import pickle
import weakref

import numpy as np
import pytest

import eqtr
from eqtr._kernels.basics import vectors
from eqtr._kernels.basics.patterns import accumulate, compress, from_entries, restricted
from eqtr._kernels.basics.sparse import SparseMatrix


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("in_order", [False, True])
def test_a_mirrored_pattern_is_the_lower_triangle(seed, in_order):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(0, 7, (2, 3 * seed))
    if in_order:
        order = np.lexsort((np.minimum(rows, columns), np.maximum(rows, columns)))
        rows, columns = rows[order], columns[order]
    values, dense = rng.normal(size=rows.size), np.zeros((7, 7))
    np.add.at(dense, (np.maximum(rows, columns), np.minimum(rows, columns)), values)
    pattern, slots = compress((7, 7), rows, columns, True)
    matrix = pattern.with_values(accumulate(slots, values, pattern.count))
    assert matrix.to_dense() == pytest.approx(dense)
    assert matrix.widened(9).to_dense() == pytest.approx(np.pad(dense, (0, 2)))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("square", [False, True])
def test_a_restriction_keeps_the_free_columns(seed, square):
    rng = np.random.default_rng(seed)
    dense, free = rng.normal(size=(6, 6)) * (rng.random((6, 6)) < 0.5), rng.random(6) < 0.6
    matrix = from_entries((6, 6), *dense.nonzero(), dense[dense.nonzero()])
    expected = dense[free][:, free] if square else dense[:, free]
    part = restricted(matrix, free, square)
    assert np.array_equal(part.to_dense(), expected)
    again = restricted(matrix.magnitudes(), free, square, part)
    assert np.array_equal(again.to_dense(), abs(expected))
    assert again.indices is part.indices


def test_a_column_beyond_32_bits_does_not_wrap_round():
    with pytest.raises(ValueError, match="out of range"):
        SparseMatrix(5, np.array([0, 1]), np.array([2**32 + 1]), np.ones(1))


def reshape(vector):
    vector.resize((1, 5), refcheck=False)


def freeze(vector):
    vector.flags.writeable = False


@pytest.mark.parametrize("spoil", [reshape, freeze])
def test_a_spoilt_vector_is_never_handed_out_again(spoil):
    for _ in range(200):
        vector = vectors.filled(5, 1.0)
        assert (vector.shape, vector.flags.writeable) == ((5,), True)
        spoil(vector)


@pytest.mark.parametrize("hold", [lambda v: v, lambda v: v[:], memoryview, weakref.ref])
def test_a_vector_that_is_held_in_any_way_keeps_its_entries(hold):
    held = [hold(vectors.filled(3, count)) for count in range(200)]
    for count, each in enumerate(held):
        vector = each() if isinstance(each, weakref.ref) else each
        assert vector is None or list(vector) == [count] * 3


def test_solves_share_a_problems_patterns_but_not_a_replaced_structure():
    problem = eqtr.problems.genhs28(6)
    first, second = (eqtr.solve(problem)._analyses[0].jacobian for _ in range(2))
    assert first.indices is second.indices
    assert eqtr.solve(pickle.loads(pickle.dumps(problem))).success
    rows, columns = problem.jacobian_structure
    problem.jacobian_structure = rows, columns + 1
    with pytest.raises(ValueError, match="has column 6"):
        eqtr.solve(problem)


def test_the_small_vector_operations_match_numpy():
    left, right = np.array([1.0, -2, np.nan, 4]), np.array([2.0, -4, 1, 0.5])
    places = np.array([3, 0])
    for ours, theirs in (
        (vectors.quotient(left, right), left / right),
        (vectors.quotient(3.0, right), 3 / right),
        (vectors.minimum(left, right), np.minimum(left, right)),
        (vectors.maximum(left, 2.0), np.maximum(left, 2)),
        (vectors.clipped(left, right, right + 1), np.clip(left, right, right + 1)),
        (vectors.taken(left, places), left[places]),
        (vectors.less_at(left, places, right), [0.5, -2, np.nan, 3]),
    ):
        np.testing.assert_array_equal(ours, theirs)
    with pytest.raises(IndexError, match="index 4"):
        vectors.taken(left, places + 1)
