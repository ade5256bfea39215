"""One solve in a process of its own, with a time limit, and the verdict on it."""

import multiprocessing
import os
import resource
import sys
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from time import perf_counter

import eqtr

from . import solvers
from .instances import instance, is_instance
from .model import Model

SOLVED, INACCURATE = 1e-6, 1e-4  # the largest relative errors for these verdicts
REPEATS, REPEAT_SECONDS = 5, 1.0  # a quick solve is repeated, and its best time kept
LOADING_SECONDS = 300
COLUMNS = (
    "problem n m solver verdict status objective violation optimality iterations "
    "objective_calls hessian_calls seconds megabytes"
).split()


def verdict(claims_success: bool, violation: float, optimality: float) -> str:
    if not claims_success:
        return "failed"
    for name, limit in (("solved", SOLVED), ("inaccurate", INACCURATE)):
        if violation <= limit and optimality <= limit:
            return name
    return "wrong"


def run(problem: str, solver: str, limit: float) -> dict:
    """A row of COLUMNS. `problem` is a built-in problem's name or a file's path."""
    row = {"problem": Path(problem).name.partition(".nl")[0], "solver": solver}
    # A new interpreter, so that the peak memory is this solver's alone.
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_report, args=(problem, solver, sender))
    process.start()
    sender.close()
    try:
        while "verdict" not in row:
            if not receiver.poll(limit if row.get("solving") else LOADING_SECONDS):
                row["verdict"] = "timeout"
            else:
                row |= receiver.recv()
    except EOFError:
        row["verdict"] = "crash"
    finally:
        process.kill()
        process.join()
        receiver.close()
    row.pop("solving", None)
    return row


def _report(problem: str, solver: str, sender: Connection) -> None:
    with open(os.devnull, "w") as nowhere:  # banners come from C, past sys.stdout
        for descriptor in (1, 2):
            os.dup2(nowhere.fileno(), descriptor)
    try:
        for fields in _measure(problem, solver):
            sender.send(fields)
    except Exception as error:
        sender.send({"verdict": "error", "status": f"{type(error).__name__}: {error}"})


def _measure(problem: str, solver: str) -> Iterator[dict]:
    solve = solvers.parse(solver)
    solve(Model(instance("genhs28-5")))  # loads the solver's modules
    model = Model(instance(problem) if is_instance(problem) else eqtr.read_nl(problem))
    times: list[float] = []
    while not times or (len(times) < REPEATS and sum(times) < REPEAT_SECONDS):
        yield {"n": model.n, "m": model.m, "solving": True}
        model.objective_calls = model.hessian_calls = 0
        started = perf_counter()
        outcome = solve(model)
        times.append(perf_counter() - started)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    yield {
        "solving": False,
        "status": outcome.status,
        "iterations": outcome.iterations,
        "objective_calls": model.objective_calls,
        "hessian_calls": model.hessian_calls,
        "seconds": round(min(times), 6),
        "megabytes": round(peak / (2**20 if sys.platform == "darwin" else 2**10)),
    }
    violation, optimality = model.errors(outcome.x, outcome.multipliers)
    yield {
        "objective": f"{model.sign * model.objective(outcome.x):.12g}",
        "violation": f"{violation:.2g}",
        "optimality": f"{optimality:.2g}",
        "verdict": verdict(outcome.claims_success, violation, optimality),
    }
