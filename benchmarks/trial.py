"""One solve in a process of its own, with a time limit, and the verdict on it."""

import multiprocessing
import os
import resource
import sys
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import eqtr

from . import solvers
from .instances import instance, is_instance
from .model import Model
from .units import Units

SOLVED, INACCURATE = 1e-6, 1e-4  # the largest relative errors for these verdicts
REPEATS, REPEAT_SECONDS = 3, 0.5  # a quick solve is repeated, and its best time kept
LOADING_SECONDS = 300
COLUMNS = (
    "problem n m solver verdict status objective violation optimality iterations "
    "objective_calls hessian_calls seconds megabytes"
).split()


class Conditions(NamedTuple):
    limit: float  # seconds
    decades: float = 0.0  # within which the units are drawn
    seed: int = 0
    # One solve in a new interpreter. Its peak counts all that the solver loads, and at every size
    # its time counts the first touch of its memory, which a repeat would be spared.
    cold: bool = False


def load(problem: str) -> Model:
    """`problem` is a built-in problem's name or a file's path."""
    return Model(instance(problem) if is_instance(problem) else eqtr.read_nl(problem))


def verdict(claims_success: bool, violation: float, optimality: float) -> str:
    if not claims_success:
        return "failed"
    for name, limit in (("solved", SOLVED), ("inaccurate", INACCURATE)):
        if violation <= limit and optimality <= limit:
            return name
    return "wrong"


def run(problem: str, solver: str, conditions: Conditions) -> dict:
    """A row of COLUMNS."""
    row = {"problem": Path(problem).name.partition(".nl")[0], "solver": solver}
    multiprocessing.set_forkserver_preload([__name__, "scipy.linalg"])
    context = multiprocessing.get_context("spawn" if conditions.cold else "forkserver")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_report, args=(problem, solver, conditions, sender))
    process.start()
    sender.close()
    try:
        while "verdict" not in row:
            if not receiver.poll(conditions.limit if row.get("solving") else LOADING_SECONDS):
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


def _report(problem: str, solver: str, conditions: Conditions, sender: Connection) -> None:
    with open(os.devnull, "w") as nowhere:  # banners come from C, past sys.stdout
        for descriptor in (1, 2):
            os.dup2(nowhere.fileno(), descriptor)
    try:
        for fields in _measure(problem, solver, conditions):
            sender.send(fields)
    except Exception as error:
        sender.send({"verdict": "error", "status": f"{type(error).__name__}: {error}"})


def _measure(problem: str, solver: str, conditions: Conditions) -> Iterator[dict]:
    solve = solvers.parse(solver)
    solve(Model(instance("genhs28-5")))  # loads the solver's modules
    model = load(problem)
    units = Units(model, conditions.decades, conditions.seed) if conditions.decades else None
    given = units.model() if units else model
    times: list[float] = []
    while len(times) < (1 if conditions.cold else REPEATS) and sum(times) < REPEAT_SECONDS:
        yield {"n": model.n, "m": model.m, "solving": True}
        model.objective_calls = model.hessian_calls = 0
        started = perf_counter()
        outcome = solve(given)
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
    outcome = units.original(outcome) if units else outcome
    violation, optimality = model.errors(outcome.x, outcome.multipliers)
    yield {
        "objective": f"{model.objective(outcome.x):.12g}",  # as minimised
        "violation": f"{violation:.2g}",
        "optimality": f"{optimality:.2g}",
        "verdict": verdict(outcome.claims_success, violation, optimality),
    }
