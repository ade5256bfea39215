"""What callbacks return reaches the solver as the matrix or vector that it stands for."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from evaluators import evaluator_of
from numpy.testing import assert_allclose, assert_array_equal

import eqtr

X, Y = np.array([1.0, 2.0, 3.0]), np.array([0.5, -2.0])
SYMMETRIC = np.array([[4.0, 1.0, 0.0], [1.0, 5.0, -2.0], [0.0, -2.0, 6.0]])


def prepared(options=None, x0=X, **arguments):
    arguments = {"objective": np.sum, "constraints": lambda x: x[:2], **arguments}
    return evaluator_of(eqtr.Problem(x0=x0, **arguments), options)


def scrambled(dense, layout, random):
    """The same matrix, with each entry split in two and the entries in no order."""
    rows, columns = (np.tile(part, 2) for part in dense.nonzero())
    order = random.permutation(rows.size)
    rows, columns = rows[order], columns[order]
    halves = dense[rows, columns] / 2
    if layout not in ("csr", "csc"):
        return sp.coo_array((halves, (rows, columns)), shape=dense.shape).asformat(layout)
    major, minor = (rows, columns) if layout == "csr" else (columns, rows)
    order = np.argsort(major, kind="stable")
    starts = np.searchsorted(major[order], np.arange(dense.shape[layout == "csc"] + 1))
    return getattr(sp, f"{layout}_matrix")((halves[order], minor[order], starts), dense.shape)


@pytest.mark.parametrize("layout", ["coo", "csr", "csc", "lil", "dok", "bsr", "dia", "dense"])
def test_changing_matrices_in_any_format_are_read_and_left_alone(layout):
    random = np.random.default_rng(1)
    current = {}
    evaluator = prepared(x0=np.zeros(7), constraints=lambda x: x[:5], jacobian=lambda x: current[0])
    seen = np.zeros((5, 7), bool)
    previous = None
    for trial in range(25):
        dense = random.normal(size=(5, 7)) * (random.random((5, 7)) < 0.1)
        current[0] = dense if layout == "dense" else scrambled(dense, layout, random)
        before = pickle.dumps(current[0])
        jacobian = evaluator.jacobian(np.full(7, float(trial)))
        assert_allclose(jacobian.to_dense(), dense)
        assert pickle.dumps(current[0]) == before
        if previous is not None and layout != "bsr" and seen[dense != 0].all():
            assert jacobian.indices is previous.indices
        seen |= dense != 0
        previous = jacobian


def test_a_dense_matrix_of_mostly_zeros_has_a_sparse_pattern():
    evaluator = prepared(x0=np.ones(40), constraints=lambda x: x, jacobian=np.diag)
    assert evaluator.jacobian(np.ones(40)).values.size == 40


@pytest.mark.parametrize("convert", [np.array, np.ndarray.tolist, sp.csc_array])
@pytest.mark.parametrize("part", [np.array, np.tril, np.triu])
def test_a_whole_hessian_and_either_triangle_mean_the_same(part, convert):
    evaluator = prepared(hessian=lambda x, y, weight: convert(part(SYMMETRIC)))
    assert_array_equal(evaluator.hessians.matrix(X, Y, 1.0).to_dense(), np.tril(SYMMETRIC))
    assert_allclose(evaluator.hessians.product(X, Y, 1.0, X), SYMMETRIC @ X)


def test_a_structure_may_mix_triangles_and_repeat_entries():
    evaluator = prepared(
        hessian_structure=([2, 0, 2, 1, 0, 1], [2, 1, 1, 1, 0, 1]),
        hessian=lambda x, y, weight: [6, 1, -2, 2, 4, 3],
    )
    assert_array_equal(evaluator.hessians.matrix(X, Y, 1.0).to_dense(), np.tril(SYMMETRIC))


def test_functions_get_copies_and_are_called_once_per_point():
    calls, buffer = [], np.zeros(3)

    def careless(x, *rest):
        calls.append(1)
        buffer[:] = 2 * x
        for argument in (x, *rest[:1]):
            argument[:] = np.nan
        return buffer

    diagonal = (range(3), range(3))
    evaluator = prepared(
        gradient=careless,
        constraints=careless,
        jacobian=careless,
        hessian=careless,
        jacobian_structure=diagonal,
        hessian_structure=diagonal,
    )
    y = np.ones(3)
    for x in (X, X.copy()):
        results = [evaluator.gradient(x), evaluator.constraints(x)]
        results += [evaluator.jacobian(x).values, evaluator.hessians.matrix(x, y, 1.0).values]
        for values in results:
            assert_array_equal(values, [2, 4, 6])
        buffer[:] = 0
    assert len(calls) == 4
    assert_array_equal(y, 1)
    evaluator.hessians.matrix(X, 2 * y, 1.0)
    evaluator.hessians.matrix(X, 2 * y, 0.0)
    assert evaluator.counts.nhev == 3


def test_values_that_are_not_finite_pass_through():
    evaluator = prepared(objective=lambda x: np.nan, jacobian=lambda x: np.diag([np.inf, 0, 0])[:2])
    assert np.isnan(evaluator.objective(X))
    assert evaluator.jacobian(X).values.tolist() == [np.inf]


def corrupt(attribute, index, value):
    matrix = sp.csr_matrix(np.ones((2, 3)))
    getattr(matrix, attribute)[index] = value
    return matrix


@pytest.mark.parametrize(
    ("name", "output", "complaint"),
    [
        ("objective", None, "returned None"),
        ("objective", [1.0, 2.0], r"one number.*\(2,\)"),
        ("objective", 1j, "complex"),
        ("objective", "1.5", "real numbers"),
        ("gradient", np.zeros(4), r"length 3.*\(4,\)"),
        ("gradient", [1.0, None, 2.0], "real numbers"),
        ("gradient", [1.0, [2.0, 3.0]], "real numbers"),
        ("constraints", np.zeros((2, 2)), r"vector.*\(2, 2\)"),
        ("jacobian", np.zeros((3, 2)), r"\(2, 3\).*\(3, 2\)"),
        ("jacobian", np.zeros(6), r"\(2, 3\).*\(6,\)"),
        ("jacobian", sp.eye(3), r"\(2, 3\).*\(3, 3\)"),
        ("jacobian", corrupt("indices", 4, 9), "entry 4 has column 9"),
        ("jacobian", corrupt("indptr", 1, 99), "indptr"),
        ("hessian", np.zeros(3), r"\(3, 3\).*\(3,\)"),
    ],
)
def test_bad_output_names_the_callback(name, output, complaint):
    arguments = (X, Y, 1.0) if name == "hessian" else (X,)

    def call(*arguments):
        evaluator = prepared(**{name: lambda *_: output})
        (evaluator.hessians.matrix if name == "hessian" else getattr(evaluator, name))(*arguments)

    with pytest.raises(ValueError, match=f"{name}.*{complaint}"):
        call(*arguments)


def test_lengths_and_structures_are_checked_against_the_constraints():
    with pytest.raises(ValueError, match="jacobian_structure: entry 1 has row 2"):
        prepared(jacobian_structure=([0, 2], [0, 0]))
    with pytest.raises(ValueError, match=r"jacobian_structure given.*length 2"):
        prepared(jacobian_structure=([0, 1], [0, 0]), jacobian=lambda x: x).jacobian(X)
    with pytest.raises(ValueError, match=r"constraints.*length 1"):
        prepared(constraints=lambda x: x[x < 2]).constraints(X - 5)


@pytest.mark.parametrize("constraints", [None, lambda x: []])
def test_no_constraints(constraints):
    evaluator = prepared(constraints=constraints)
    assert evaluator.m == evaluator.constraints(X).size == 0
    assert evaluator.jacobian(X).to_dense().shape == (0, 3)


@pytest.mark.parametrize(
    ("option", "size", "given", "source", "exact"),
    [
        ("auto", 3, {}, "none", False),
        ("auto", 3, {"hessian": print}, "matrix", True),
        ("auto", 3, {"hessian_product": print}, "product", True),
        ("auto", 3, {"hessian_structure": ([0], [0])}, "matrix", False),
        ("sr1", 3, {"hessian": print}, "none", False),
        ("finite-difference", 3, {"hessian": print}, "matrix", False),
        ("finite-difference", 999, {}, "product", False),
        ("finite-difference", 999, {"hessian_structure": ([0], [0])}, "matrix", False),
    ],
)
def test_the_choice_of_hessian(option, size, given, source, exact):
    evaluator = prepared(
        {"hessian": option}, np.ones(size), gradient=print, jacobian=print, **given
    )
    hessians = evaluator.hessians
    assert hessians.source == source
    assert (not hessians.lacks_objective and not hessians.differenced) == exact


def test_an_exact_hessian_must_be_given():
    with pytest.raises(ValueError, match="hessian='exact' needs"):
        prepared({"hessian": "exact"})
