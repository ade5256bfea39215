"""One contract for every projector, checked against dense algebra."""

import sys

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from eqtr._kernels.basics.patterns import from_entries
from eqtr._kernels.qr.cholesky import Cholesky
from eqtr._kernels.qr.qr import lower_factor
from eqtr._linalg import projectors
from eqtr._linalg.column_split import plan_split
from eqtr._linalg.projectors import make_projector


def sparse(dense):
    dense = np.asarray(dense, float)
    rows, columns = np.nonzero(dense)
    return from_entries(dense.shape, rows, columns, dense[rows, columns])


def factored(name, dense):
    projector = make_projector(name)
    projector.factor(sparse(dense))
    return projector


@pytest.fixture(params=["auto", "qr", "ldl", "cholmod"])
def name(request):
    if request.param == "cholmod":
        pytest.importorskip("sksparse.cholmod")
    return request.param


def scattered(random, rows, columns, density=0.15):
    return random.normal(size=(rows, columns)) * (random.random((rows, columns)) < density)


def wide(random):
    return np.c_[scattered(random, 25, 30), np.eye(25)]


def square(random):
    return scattered(random, 20, 20) + 5 * np.eye(20)


def tall(random):
    return random.normal(size=(50, 6))


def dependent(random):
    matrix = wide(random)
    mixed = random.integers(-1, 2, (4, 25)) @ matrix
    return random.permutation(np.r_[matrix, mixed, 3 * matrix[:2], np.zeros((1, 55))])


def arrow(random):
    return np.c_[random.normal(size=(120, 4)), np.diag(random.uniform(0.5, 2, 120))]


def arrow_whose_rest_loses_rank(random):
    matrix = arrow(random)
    matrix[:2, 4:] = 0
    matrix[2, 4:] = matrix[3, 4:]
    matrix[4, 4:] *= 1e-9
    return matrix


def arrow_with_dependent_rows(random):
    matrix = arrow(random)
    matrix[:9, 4:] = 0
    return np.r_[matrix, 2 * matrix[-3:]]


def dense_row(random):
    return np.r_[wide(random), random.normal(size=(1, 55))]


KINDS = [
    wide,
    square,
    tall,
    dependent,
    arrow,
    arrow_whose_rest_loses_rank,
    arrow_with_dependent_rows,
    dense_row,
]


def check_against_pseudoinverse(projector, matrix, random):
    inverse = np.linalg.pinv(matrix, 1e-12)
    vector, target = random.normal(size=matrix.shape[1]), random.normal(size=matrix.shape[0])
    projection, step = vector - inverse @ (matrix @ vector), inverse @ target
    assert_allclose(projector.project(vector), projection, atol=1e-9)
    assert_allclose(vector + matrix.T @ projector.multipliers(vector), projection, atol=1e-9)
    assert_allclose(projector.least_norm(matrix @ vector), vector - projection, atol=1e-9)
    assert_allclose(projector.least_norm(target), step, atol=1e-7 * (1 + norm(step)))
    assert projector.rank == round(np.trace(inverse @ matrix))


@pytest.mark.parametrize("kind", KINDS)
def test_matches_the_pseudoinverse(name, kind):
    for seed in range(5):
        random = np.random.default_rng(seed)
        matrix = kind(random)
        check_against_pseudoinverse(factored(name, matrix), matrix, random)


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0), (2, 3)])
def test_empty_and_zero_jacobians(name, shape):
    rows, columns = np.nonzero(np.ones(shape))
    for matrix in sparse(np.zeros(shape)), from_entries(shape, rows, columns, np.zeros(rows.size)):
        projector = make_projector(name)
        projector.factor(matrix)
        vector = np.arange(1.0, shape[1] + 1)
        assert projector.rank == 0
        assert_array_equal(projector.project(vector), vector)
        assert_array_equal(projector.multipliers(vector), np.zeros(shape[0]))
        assert_array_equal(projector.least_norm(np.ones(shape[0])), np.zeros(shape[1]))


def test_row_scales_do_not_matter(name):
    random = np.random.default_rng(0)
    matrix = dependent(random)
    scale, vector = 10 ** random.uniform(-150, 150, len(matrix)), random.normal(size=55)
    plain, scaled = factored(name, matrix), factored(name, scale[:, None] * matrix)
    assert scaled.rank == plain.rank
    assert_allclose(scaled.project(vector), plain.project(vector), atol=1e-11)
    target = matrix @ vector
    assert_allclose(scaled.least_norm(scale * target), plain.least_norm(target), atol=1e-11)
    assert_allclose(scale * scaled.multipliers(vector), plain.multipliers(vector), atol=1e-7)


def test_conflicting_rows_are_weighed_by_their_lengths(name):
    projector = factored(name, [[1, 0, 0], [10, 0, 0], [0, 1e-20, 0]])
    assert_allclose(projector.least_norm(np.array([1, 0, 1e-20])), [1 / 101, 1, 0], atol=1e-12)


def test_a_huge_step_for_one_row_hides_no_conflict_among_the_others(name):
    projector = factored(name, [[1, 0], [1e-2, 0], [0, 1e-13]])
    assert_allclose(projector.least_norm(np.array([0.0, 1, 1])), [1e-2 / 1.0001, 1e13], rtol=1e-6)


def test_repeated_rows_share_their_multiplier(name):
    projector = factored(name, [[1, 1, 0], [1, 1, 0]])
    assert_allclose(projector.multipliers(np.array([2.0, 2, 5])), [-1, -1], atol=1e-5)


def test_barrier_scaling_keeps_projections_in_the_null_space(name):
    """The singular values are spread on both sides of every back end's threshold."""
    tolerance = 1e-8 if name in ("auto", "qr") else 1e-6
    for seed in range(30):
        random = np.random.default_rng(seed)
        matrix = np.c_[scattered(random, 40, 25), np.eye(40), random.normal(size=(40, 2))]
        matrix *= np.where(random.random(67) < 0.5, 10 ** random.uniform(-14, 0, 67), 1)
        matrix /= norm(matrix, axis=1)[:, None]
        projector, vector = factored(name, matrix), random.normal(size=67)
        projection = projector.project(vector)
        assert norm(matrix @ projection) <= tolerance * norm(vector)
        assert norm(projection) <= norm(vector)
        target = random.normal(size=40)
        step = projector.least_norm(target)
        assert norm(matrix @ step - target) <= norm(target)


def test_dense_columns_carry_rows_whose_other_entries_fade(name):
    for seed in range(20):
        random = np.random.default_rng(seed)
        rest = scattered(random, 70, 30, 0.1) * 10 ** random.uniform(-14, 0, (70, 1))
        matrix, vector = np.c_[rest, random.normal(size=(70, 3))], random.normal(size=33)
        assert norm(matrix @ factored(name, matrix).project(vector)) <= 1e-5


def test_a_short_projection_is_accurate_relative_to_itself(name):
    random = np.random.default_rng(0)
    matrix = wide(random)
    vector = matrix.T @ random.normal(size=25) + 1e-11 * random.normal(size=55)
    projection = factored(name, matrix).project(vector)
    assert 0 < norm(matrix @ projection) <= 1e-12 * norm(projection)


@pytest.mark.parametrize("name", ["auto", "qr"])
def test_resolves_what_the_normal_equations_cannot(name):
    projector = factored(name, [[1, 0, 0], [1, 1e-9, 0]])
    assert projector.rank == 2
    assert_allclose(projector.project(np.ones(3)), [0, 0, 1], atol=1e-5)
    assert_allclose(projector.least_norm(np.array([0, 1e-9])), [0, 1, 0], atol=1e-5)


def test_many_nearly_parallel_rows(name):
    matrix = np.vander(np.linspace(0, 1, 300), 5)
    check_against_pseudoinverse(factored(name, matrix), matrix, np.random.default_rng(0))


def test_follows_new_values_and_new_patterns(name):
    random, projector, seconds = np.random.default_rng(0), make_projector(name), 0
    for kind in [wide, dependent, arrow, tall, wide]:
        matrix = kind(random)
        for _ in range(2):
            matrix = matrix * random.uniform(0.5, 2, matrix.shape[1])
            jacobian = sparse(matrix)
            projector.factor(jacobian)
            assert projector.jacobian is jacobian
            assert projector.factor_seconds > seconds
            check_against_pseudoinverse(projector, matrix, random)
            seconds = projector.factor_seconds


def test_analyses_each_pattern_once(name):
    projector, seen = make_projector(name), []
    analyze = projector.analyze
    projector.analyze = lambda pattern: (seen.append(pattern.rows), analyze(pattern))
    for matrix in np.eye(3), 2 * np.eye(3), np.eye(4), -np.eye(4):
        projector.factor(sparse(matrix))
    assert seen == [3, 4]


def test_repeats_bit_for_bit(name):
    matrix = arrow_with_dependent_rows(np.random.default_rng(0))
    target = np.arange(float(len(matrix)))
    first, second = (factored(name, matrix).least_norm(target) for _ in range(2))
    assert_array_equal(first, second)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_entries_that_are_not_finite_do_not_raise(name, bad):
    projector = factored(name, [[1, 0, 0], [0, bad, 1]])
    assert np.isnan(projector.multipliers(np.ones(3))[1])
    assert projector.least_norm(np.ones(2)).shape == (3,)
    assert not np.isfinite(factored(name, [[1, 1]]).project(np.array([bad, 1]))).all()


def test_misuse_is_an_error(name):
    projector = make_projector(name)
    with pytest.raises(ValueError, match="call factor first"):
        projector.project(np.ones(2))
    projector.factor(sparse([[1, 1]]))
    for method in projector.project, projector.multipliers, projector.least_norm:
        with pytest.raises(ValueError, match="was given 3"):
            method(np.ones(3))


def test_a_failed_factorisation_leaves_the_projector_usable(monkeypatch):
    def fail(matrix):
        raise MemoryError

    projector = factored("qr", [[1, 1]])
    monkeypatch.setattr(projectors, "lower_factor", fail)
    with pytest.raises(MemoryError):
        projector.factor(sparse([[1, 1, 1]]))
    monkeypatch.undo()
    with pytest.raises(ValueError, match="call factor first"):
        projector.project(np.ones(2))
    projector.factor(sparse([[1, 1]]))
    assert_allclose(projector.project(np.array([2.0, 0])), [1, -1])


def test_unknown_and_missing_back_ends(monkeypatch):
    with pytest.raises(ValueError, match="'svd'"):
        make_projector("svd")
    monkeypatch.setitem(sys.modules, "sksparse", None)
    with pytest.raises(ImportError, match="needs scikit-sparse"):
        make_projector("cholmod")


def chain(rows, dense_columns=0):
    random, index = np.random.default_rng(0), np.arange(rows)
    columns = [index, index + 1, *(np.full(rows, rows + 1 + k) for k in range(dense_columns))]
    values = random.uniform(1, 2, rows * len(columns))
    values[:rows] += 2
    shape = rows, rows + 1 + dense_columns
    return from_entries(shape, np.tile(index, len(columns)), np.concatenate(columns), values)


def test_only_dense_columns_are_split_off():
    assert not plan_split(chain(2000)).dense.any()
    assert_array_equal(np.flatnonzero(plan_split(chain(2000, 3)).dense), [2001, 2002, 2003])


def test_a_long_arrow_needs_no_dense_matrix(name):
    jacobian, projector = chain(50_000, 2), make_projector(name)
    projector.factor(jacobian)
    projection = projector.project(np.ones(jacobian.columns))
    assert norm(jacobian.dot(projection)) <= 1e-10 * norm(projection)


def test_auto_picks_by_fill_and_finds_the_rank_that_is_lost():
    projector = make_projector("auto")
    projector.factor(chain(2000))
    assert projector.choice == "cholesky"
    points = np.indices((12, 12, 12)).reshape(3, -1).T
    distance = sum(np.abs(np.subtract.outer(axis, axis)) for axis in points.T)
    matrix = 7.0 * (distance == 0) - (distance == 1)  # a 3-D stencil fills heavily
    projector.factor(sparse(matrix))
    assert projector.choice == "ldl"
    matrix[1] = matrix[0]
    projector.factor(sparse(matrix))
    assert (projector.choice, projector.rank) == ("ldl", len(matrix) - 1)
    # Squaring would lose a singular value of 1e-9.
    matrix[1, 1] += 1e-8
    projector.factor(sparse(matrix))
    assert (projector.choice, projector.rank) == ("ldl", len(matrix))
    thin = np.eye(300, 301) - np.eye(300, 301, 1)
    thin[1] = thin[0]
    projector.factor(sparse(thin))
    assert (projector.choice, projector.rank) == ("qr", 299)


def test_the_triangles_factor_the_normal_matrix_silently(capfd):
    matrix = wide(np.random.default_rng(0))
    for factorize in lower_factor, Cholesky(sparse(matrix)).lower_factor:
        for scale in 1, 3:
            triangle = factorize(sparse(scale * matrix)).to_dense() / scale
            assert_array_equal(triangle, np.tril(triangle))
            assert_allclose(triangle @ triangle.T, matrix @ matrix.T, atol=1e-12)
    assert capfd.readouterr() == ("", "")


def test_cholesky_refuses_dependent_rows_and_other_patterns():
    matrix = sparse([[1, 0], [1, 0]])
    assert Cholesky(matrix).lower_factor(matrix) is None
    with pytest.raises(ValueError, match="analysed pattern"):
        Cholesky(matrix).lower_factor(sparse(np.eye(2)))
