"""Factorisations that learn their pivot order, share threads, or give up their memory."""

import multiprocessing
import os
import warnings

import numpy as np
import pytest

import eqtr
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.patterns import from_entries
from eqtr._kernels.ldl.ldl import LDL
from eqtr._kernels.ldl.symbolic import Analysis
from eqtr._linalg.analysis import analyze
from eqtr._linalg.kkt import Inertia, LinearAlgebra
from eqtr._linalg.threads import thread_count


def sparse(dense):
    return from_entries(dense.shape, *dense.nonzero(), dense[dense.nonzero()])


def active_chain(rows, rng):
    """Inequalities whose slacks are held so stiffly that each row's pivot is delayed."""
    jacobian = np.zeros((rows, 2 * rows + 1))
    each = np.arange(rows)
    jacobian[each, each], jacobian[each, each + 1] = rng.uniform(1, 2, (2, rows))
    jacobian[each, rows + 1 + each] = -1
    return jacobian, np.repeat([1e-9, 1e9], [rows + 1, rows])


@pytest.mark.parametrize("seed", range(4))
def test_the_order_that_pivoting_found_delays_nothing(seed):
    rng = np.random.default_rng(seed)
    jacobian, top = active_chain(80, rng)
    rows, diagonal = sparse(jacobian), np.append(top, np.zeros(80))
    first = LDL(analyze(None, rows))
    inertia = first.factor(np.zeros(0), rows.values, diagonal)
    right = rng.normal(size=161), rng.normal(size=80)
    expected, delayed = first.solve(*right)[0], first.delayed
    second = LDL(Analysis(first.tree_of_pivots()))
    assert second.factor(np.zeros(0), rows.values, diagonal) == inertia == (161, 80, 0)
    assert second.delayed == 0 < delayed
    assert second.solve(*right)[0] == pytest.approx(expected, rel=1e-6, abs=1e-9)
    with pytest.raises(ValueError, match="no factorisation"):
        first.solve(*right)


def test_a_solver_follows_lasting_delays_and_hands_on_its_first_analysis():
    rng, algebra = np.random.default_rng(0), LinearAlgebra()
    jacobian, top = active_chain(600, rng)
    solver, rows, bottom = algebra.kkt_solver(), sparse(jacobian), rng.normal(size=600)
    for _ in range(5):
        assert solver.factor(Hessian(1201), rows, top) is Inertia.CORRECT
        assert jacobian @ solver.solve(np.zeros(1201), bottom)[0] == pytest.approx(bottom)
    assert solver._slot.ldl.delayed == 0
    assert solver._slot.ldl.analysis is not algebra.analyses[0]


def test_freeing_large_factors_changes_no_digit(monkeypatch):
    problem = eqtr.problems.elliptic_control(8)
    kept = eqtr.solve(problem)
    monkeypatch.setattr("eqtr._linalg.kkt.LARGE_FACTOR", 0)
    freed = eqtr.solve(problem)
    assert (freed.status, freed.nit, freed.nhev) == ("optimal", kept.nit, kept.nhev)
    assert np.array_equal(freed.x, kept.x)


def wide_solution(threads, lanes=8, size=700):
    rng = np.random.default_rng(size)
    square = rng.normal(size=(size, size))
    square[: size // 2, size // 2 : -200] = square[size // 2 : -200, : size // 2] = 0
    lower, rows = sparse(np.tril(square)), sparse(np.zeros((0, size)))
    ldl, right = LDL(analyze(lower, rows), 1e-2, lanes, threads), rng.normal(size=size)
    ldl.factor(lower.values, rows.values, np.zeros(size))
    solution = ldl.solve(right, np.zeros(0), np.inf)[0]
    assert Hessian(size, lower).dot(solution) == pytest.approx(right, abs=1e-7)
    return solution


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.parametrize("size", [420, 700])
def test_threads_change_no_digit(lanes, size):
    alone = wide_solution(1, lanes, size)
    for threads in (2, 3, 99):
        assert np.array_equal(wide_solution(threads, lanes, size), alone)


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="counts Linux's threads")
def test_no_thread_outlives_a_factorisation_and_a_forked_child_has_its_own():
    wide_solution(1)
    before = len(os.listdir("/proc/self/task"))
    expected = wide_solution(2)
    assert len(os.listdir("/proc/self/task")) <= before
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # other tests leave their libraries' threads running
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert np.array_equal(pool.apply_async(wide_solution, (2,)).get(60), expected)


@pytest.mark.parametrize(
    ("setting", "count"), [("1", 1), ("3", 3), (" 2,1", 2), ("64", 4), ("0", 4), ("x", 4), ("", 4)]
)
def test_the_thread_count_follows_the_environment(monkeypatch, setting, count):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(4), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert thread_count() == count
