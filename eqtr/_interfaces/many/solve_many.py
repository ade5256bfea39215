"""Many solves on any executor."""

import copy
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from eqtr._arguments import finite_vector
from eqtr._interfaces.many.job import Failure, Job, run, run_in_worker
from eqtr._interfaces.many.progress import ProgressBar
from eqtr._options import parse_options
from eqtr._problem import Problem
from eqtr._result import Result, State

_GRACE_SECONDS = 1.0  # for running solves to hand in their best points after Ctrl-C


def solve_many(
    problems: Problem | Iterable[Problem],
    executor: Executor | None = None,
    *,
    starts: Iterable[Any] | None = None,
    progress: bool | None = None,
    callback: Callable[[State], Any] | None = None,
    **options: Any,
) -> list[Result | Failure]:
    """Solve each problem, and return the results in the same order.

    A solve that raises, or whose worker dies, leaves an entry with `success=False`,
    `status="error"`, a `message`, the `error` and its `traceback`. After Ctrl-C, the
    KeyboardInterrupt carries the list as `results`, with such entries for what was not solved.

    Args:
        problems: The problems, or one problem to solve from each of `starts`.
        executor: Any `concurrent.futures` executor, or a Dask client. It is left running.
            None solves one after another in this thread.
        starts: For each problem, a point in place of its `x0`, an earlier result, or None.
        progress: Whether to draw a progress bar. By default, only on a terminal.
        callback, options: As in `eqtr.solve`, for every problem.
    """
    parse_options(options)
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)  # type: ignore[union-attr]
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ValueError(f"executor must be an executor, like ProcessPoolExecutor(): {executor!r}.")
    interrupted = threading.Event()
    if isinstance(executor, ThreadPoolExecutor):  # no signal reaches its threads
        callback = _stopping_at(interrupted, callback)
    options["callback"] = callback
    jobs = [_job(index, *pair, options) for index, pair in enumerate(_pairs(problems, starts))]
    outcomes = _Outcomes(len(jobs), progress)
    try:
        if executor is None:
            _run_here(jobs, outcomes)
        else:
            _Dispatcher(executor, jobs, outcomes).run(interrupted)
    except KeyboardInterrupt as interrupt:
        interrupt.results = outcomes.as_list()  # type: ignore[attr-defined]
        raise
    finally:
        outcomes.bar.close()
    return outcomes.as_list()


def _pairs(problems: Any, starts: Iterable[Any] | None) -> Iterable[tuple[Problem, Any]]:
    if isinstance(problems, Problem):
        return [(problems, start) for start in ([None] if starts is None else starts)]
    problems = list(problems)
    for index, problem in enumerate(problems):
        if not isinstance(problem, Problem):
            raise ValueError(f"problems[{index}] must be a Problem, not {type(problem).__name__}.")
    starts = [None] * len(problems) if starts is None else list(starts)
    if len(starts) != len(problems):
        raise ValueError(f"starts has {len(starts)} entries for {len(problems)} problems.")
    return zip(problems, starts, strict=True)


def _job(index: int, problem: Problem, start: Any, options: dict[str, Any]) -> Job:
    if start is None or isinstance(start, State):
        return Job(problem, start, options)
    point = finite_vector(f"starts[{index}]", start)
    if point.size != np.size(problem.x0):
        raise ValueError(
            f"starts[{index}] has {point.size} entries, but needs {np.size(problem.x0)}."
        )
    moved = copy.copy(problem)
    moved.x0 = point
    return Job(moved, None, options)


def _stopping_at(
    event: threading.Event, callback: Callable[[State], Any] | None
) -> Callable[[State], Any]:
    return lambda state: event.is_set() or (callback is not None and callback(state))


class _Outcomes:
    def __init__(self, count: int, progress: bool | None) -> None:
        self._entries: list[Result | Failure | None] = [None] * count
        self.bar = ProgressBar(count, progress)

    def record(self, index: int, outcome: Result | Failure) -> None:
        self._entries[index] = outcome
        self.bar.advance(outcome.success)

    def as_list(self) -> list[Result | Failure]:
        unfinished = Failure(KeyboardInterrupt("interrupted before this solve ended."))
        return [entry or unfinished for entry in self._entries]


def _run_here(jobs: list[Job], outcomes: _Outcomes) -> None:
    for index, job in enumerate(jobs):
        try:
            outcome = run(job)
        except KeyboardInterrupt as interrupt:
            outcomes.record(index, getattr(interrupt, "result", None) or Failure(interrupt))
            raise
        outcomes.record(index, outcome)


class _Dispatcher:
    """Feeds jobs to lanes. A lane is an executor's place for one job.

    A process pool gets one lane for each worker, since it cannot take back a queued job. One dead
    worker breaks that whole pool. Each lane then gets a pool of one process, in which a death
    loses nothing else and shows which job caused it.
    """

    def __init__(self, executor: Executor, jobs: list[Job], outcomes: _Outcomes) -> None:
        self._shared, self._jobs, self._outcomes = executor, jobs, outcomes
        self._is_pool = isinstance(executor, ProcessPoolExecutor)
        lanes = getattr(executor, "_max_workers", 1) if self._is_pool else len(jobs)
        self._free = [executor] * lanes
        self._own: set[Executor] = set()
        self._waiting = deque(range(len(jobs)))
        self._running: dict[Future[Any], tuple[int, Executor]] = {}
        self._finished: SimpleQueue[Future[Any]] = SimpleQueue()

    def run(self, interrupted: threading.Event) -> None:
        try:
            while self._waiting or self._running:
                while self._waiting and self._free:
                    self._submit(self._waiting.popleft(), self._free.pop())
                if self._running:
                    self._collect_one()
        except KeyboardInterrupt:
            self._wind_down(interrupted)
            raise
        finally:
            for pool in self._own:
                pool.shutdown(wait=not self._running, cancel_futures=True)

    def _submit(self, index: int, lane: Executor) -> None:
        try:
            future = lane.submit(run_in_worker, self._jobs[index])
        except Exception as error:
            self._settle(index, lane, error)
        else:
            self._running[future] = index, lane
            future.add_done_callback(self._finished.put)

    def _collect_one(self) -> None:
        try:
            self._collect(self._finished.get(timeout=0.1))
        except Empty:
            self._outcomes.bar.refresh()

    def _collect(self, future: Future[Any]) -> None:
        if future in self._running:
            try:
                outcome = future.exception() or future.result()
            except Exception as error:  # cancelled
                outcome = error
            self._settle(*self._running[future], outcome)
            del self._running[future]

    def _settle(self, index: int, lane: Executor, outcome: Any) -> None:
        broken = self._is_pool and isinstance(outcome, BrokenExecutor)
        if broken and lane is self._shared:
            self._waiting.appendleft(index)
        else:
            failed = isinstance(outcome, BaseException)
            self._outcomes.record(index, Failure(outcome) if failed else outcome)
        self._free.append(self._replace(lane) if broken else lane)

    def _replace(self, lane: Executor) -> Executor:
        if lane in self._own:
            self._own.remove(lane)
            lane.shutdown()
        # A pool has no public way to tell how it starts its workers.
        pool = ProcessPoolExecutor(
            1,
            getattr(self._shared, "_mp_context", None),
            getattr(self._shared, "_initializer", None),
            getattr(self._shared, "_initargs", ()),
        )
        self._own.add(pool)
        return pool

    def _wind_down(self, interrupted: threading.Event) -> None:
        for future in reversed(list(self._running)):
            if future.cancel():
                del self._running[future]
        interrupted.set()
        deadline = time.monotonic() + _GRACE_SECONDS
        while self._running and time.monotonic() < deadline:
            time.sleep(0.01)
            for future in [future for future in self._running if future.done()]:
                self._collect(future)
