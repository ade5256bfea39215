"""The expression engine: traced problems beside hand-written ones, and growth with size.

`python -m benchmarks.expressions` prints every ratio as a table.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import eqtr

SMALLEST = bool(os.environ.get("EQTR_BENCH_SMALLEST"))
BUILT_IN = {
    "orthrega-8197": partial(eqtr.problems.orthrega, 6),
    "orthrega-524293": partial(eqtr.problems.orthrega, 9),
    "elliptic-20000": partial(eqtr.problems.elliptic_control, 100),
    "elliptic-500000": partial(eqtr.problems.elliptic_control, 500),
}


def time_ratio(call: Callable, other: Callable, rounds: int) -> float:
    """Of the least processor times. They take turns, so that noise falls on both alike."""
    best = [np.inf, np.inf]
    for _ in range(rounds):
        for side, timed in enumerate((call, other)):
            begin = time.process_time()
            timed()
            best[side] = min(best[side], time.process_time() - begin)
    return best[0] / best[1]


def evaluation(problem: eqtr.Problem) -> Callable:
    """All values and derivatives at one point."""
    x = problem.x0 + 0.01
    y = np.ones(len(problem.constraints(x)))

    def evaluate():
        for function in (problem.objective, problem.gradient, problem.constraints):
            function(x)
        problem.jacobian(x)
        problem.hessian(x, y, 1.0)

    return evaluate


def numpy_model(n: int) -> eqtr.Problem:
    """A free final time times a running cost, a stencil, and a long chain."""

    def constraints(x):
        u = x[1:]
        return np.append(np.diff(u, 2) + np.exp(u[1:-1]), np.cumsum(np.sin(u))[-1])

    return eqtr.Problem(
        x0=np.full(n, 0.5), objective=lambda x: x[0] * np.sum(x[1:] ** 2), constraints=constraints
    )


def write_nl_model(n: int, path: Path) -> Path:
    """A row for each pair of neighbours, and x[0] times a chain of defined variables."""
    m = n - 1
    parts = [f"g3 1 1 0\n{n} {m} 1 0 {m}\n{m} 1\n0 0\n{n} {n} {n}\n0 0 0 1\n0 0 0 0 0\n"]
    parts += [f"{2 * m} {n}\n0 0\n{n} 0 0 0 0\nV{n} 0 0\nn0\n"]
    parts += [f"V{n + k} 0 0\no0\nv{n + k - 1}\no41\nv{k}\n" for k in range(1, n)]
    parts += [f"C{k}\no2\nv{k}\no44\nv{k + 1}\nJ{k} 2\n{k} 1\n{k + 1} 0\n" for k in range(m)]
    parts += [f"O0 0\no2\nv0\nv{2 * n - 1}\nr\n", "4 1\n" * m, "b\n", "3\n" * n, f"G0 {n}\n"]
    path.write_text("".join(parts + [f"{k} 0\n" for k in range(n)]))
    return path


def memory(statement: str) -> float:
    """How far a statement raises the peak resident memory of a new process."""
    code = (
        "import re, eqtr, benchmarks.expressions as b; eqtr.trace, eqtr.read_nl\n"
        "peak = lambda: int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])\n"
        f"before = peak(); {statement}; print(peak() - before + 1)"
    )
    folder = Path(__file__).parents[1]
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=folder))


class TracedOverHandWritten:
    params = [list(BUILT_IN)[:1] if SMALLEST else list(BUILT_IN)]
    param_names = ["problem"]
    unit = "ratio"

    def setup(self, name):
        self.problem = BUILT_IN[name]()

    def track_evaluation(self, name):
        return time_ratio(evaluation(eqtr.trace(self.problem)), evaluation(self.problem), 20)


class TenTimesTheSize:
    """Each ratio is 10 where growth is linear."""

    params = [["read_nl", "trace"], [1000 if SMALLEST else 100_000]]
    param_names = ["source", "variables"]
    unit = "ratio"
    timeout = 300

    def setup(self, source, n):
        self.folder = tempfile.TemporaryDirectory()
        if source == "trace":
            self.builds = [partial(eqtr.trace, numpy_model(size)) for size in (10 * n, n)]
            self.statements = [f"eqtr.trace(b.numpy_model({size}))" for size in (10 * n, n)]
        else:
            paths = [write_nl_model(s, Path(self.folder.name, f"{s}.nl")) for s in (10 * n, n)]
            self.builds = [partial(eqtr.read_nl, path) for path in paths]
            self.statements = [f"eqtr.read_nl({str(path)!r})" for path in paths]

    def teardown(self, source, n):
        self.folder.cleanup()

    def track_building(self, source, n):
        return time_ratio(*self.builds, rounds=2)

    def track_evaluation(self, source, n):
        return time_ratio(*(evaluation(build()) for build in self.builds), rounds=5)

    def track_memory(self, source, n):
        large, small = (memory(f"b.evaluation({build})()") for build in self.statements)
        return large / small


def main() -> None:
    print("| case | figure | ratio |\n| --- | --- | ---: |")
    cases = [(TracedOverHandWritten(), (name,)) for name in TracedOverHandWritten.params[0]]
    sources, (n,) = TenTimesTheSize.params
    for case, arguments in cases + [(TenTimesTheSize(), (source, n)) for source in sources]:
        case.setup(*arguments)
        for name in (name for name in dir(case) if name.startswith("track_")):
            ratio = getattr(case, name)(*arguments)
            print(f"| {arguments[0]} | {name.removeprefix('track_')} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
