"""`solve_many` on each kind of executor."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
from nl_writer import disc

import eqtr


def distance(target, x):
    return (x[0] - target) ** 2


def toward(target):
    return eqtr.Problem(x0=[0.0], objective=partial(distance, target))


class AwkwardError(Exception):
    """It pickles, but does not load."""

    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def raises(x):
    raise AwkwardError("no", "value")


def dies(x):
    os._exit(1)


def processes():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


def assert_reached(results, targets):
    assert [result.success for result in results] == [True] * len(targets)
    assert [result.x[0] for result in results] == pytest.approx(targets, abs=1e-5)


@pytest.mark.parametrize("executor", [nullcontext, partial(ThreadPoolExecutor, 2), processes])
def test_order_is_kept_and_an_exception_loses_nothing_else(executor):
    problems = [toward(1), eqtr.Problem(x0=[0.0], objective=raises), toward(2), toward(3)]
    with executor() as pool:
        results = eqtr.solve_many(iter(problems), executor=pool, tol=1e-7)
        assert eqtr.solve_many([], executor=pool) == []
    failure = results.pop(1)
    assert_reached(results, [1, 2, 3])
    assert (failure.success, failure.status) == (False, "error")
    assert failure.message == "AwkwardError: no value"
    assert "in raises" in failure.traceback
    assert pickle.loads(pickle.dumps(failure)).message == failure.message


def test_a_dead_worker_and_an_unpicklable_problem_lose_nothing_else():
    problems = [eqtr.Problem(x0=[0.0], objective=function) for function in (dies, lambda x: 0)]
    with processes() as pool:
        dead, unpicklable, *results = eqtr.solve_many([*problems, toward(1), toward(2)], pool)
    assert dead.message.startswith("BrokenProcessPool")
    assert "lambda" in unpicklable.message
    assert_reached(results, [1, 2])
    assert multiprocessing.active_children() == []


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_with_nl_and_built_in_problems(tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "disc.nl").write_bytes(disc().encode())
    unpicklable = eqtr.Problem(x0=[0.0], objective=partial(distance, threading.Lock()))
    problems = [eqtr.read_nl(tmp_path / "disc.nl"), unpicklable, eqtr.problems.genhs28(10)]
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        for executor in (client, client.get_executor()):
            model, failure, built_in = eqtr.solve_many(problems, executor=executor)
            assert model.fun == pytest.approx(-5)
            assert failure.status == "error"
            assert built_in.fun == pytest.approx(eqtr.solve(problems[2]).fun)


def test_starts_are_points_or_results():
    wells = eqtr.Problem(x0=[0.9], objective=lambda x: (x[0] ** 2 - 1) ** 2)
    left, right = eqtr.solve_many(wells, starts=np.array([[-0.9], [1.1]]))
    assert_reached([left, right], [-1, 1])
    assert_reached(eqtr.solve_many([wells, wells], starts=[left, None]), [-1, 1])
    assert wells.x0.tolist() == [0.9]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problems": [toward(1), "model.nl"]}, r"problems\[1\] must be a Problem"),
        ({"starts": [[0.0], [1.0]]}, "2 entries for 1 problems"),
        ({"starts": [[0.0, 1.0]]}, r"starts\[0\] has 2 entries"),
        ({"starts": [[np.nan]]}, r"starts\[0\]\[0\] is nan"),
        ({"executor": 4}, "must be an executor"),
        ({"executor": ProcessPoolExecutor}, "must be an executor"),
        ({"maxitr": 4}, "Did you mean 'maxiter'"),
    ],
)
def test_bad_arguments_are_refused_before_any_solve(arguments, message):
    with pytest.raises(ValueError, match=message):
        eqtr.solve_many(**{"problems": [toward(1)], **arguments})


@pytest.mark.parametrize("executor", [nullcontext, partial(ThreadPoolExecutor, 1)])
def test_ctrl_c_keeps_what_was_solved(executor):
    calls = []

    def slow(x):
        calls.append(x)
        if len(calls) == 20:
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.01 * (len(calls) >= 20))
        return 1e4 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    problems = [toward(1), eqtr.Problem(x0=[-3.0, 1.0], objective=slow), toward(2)]
    with executor() as pool, pytest.raises(KeyboardInterrupt) as interrupt:
        eqtr.solve_many(problems, executor=pool)
    assert [result.status for result in interrupt.value.results] == ["optimal", "stopped", "error"]


def test_the_progress_bar_is_for_terminals(capsys, monkeypatch):
    problems = [toward(1), eqtr.Problem(x0=[0.0], objective=raises)]
    eqtr.solve_many(problems)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    eqtr.solve_many(problems, progress=False)
    assert capsys.readouterr() == ("", "")
    eqtr.solve_many(problems)
    last = capsys.readouterr().err.split("\r")[-1]
    assert "#] 2/2" in last
    assert "1 not solved" in last
