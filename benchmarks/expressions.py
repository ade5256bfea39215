"""The expression engine: traced problems beside hand-written ones, and growth with size.

`python -m benchmarks.expressions` prints every ratio as a table.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import eqtr

from .instances import sizes


def orthrega(levels: int) -> tuple[eqtr.Problem, eqtr.Problem]:
    """The built-in problem, and the same as a user would write it, with no derivatives."""
    built_in = eqtr.problems.orthrega(levels)
    data = built_in.x0[5:]

    def conic(x):
        (a, b, c, d, e), u, v = x[:5], x[5::2], x[6::2]
        return a * u**2 + 2 * b * u * v + c * v**2 - 2 * d * u - 2 * e * v - 1

    def distance(x):
        return np.sum((x[5:] - data) ** 2)

    return built_in, eqtr.Problem(x0=built_in.x0, objective=distance, constraints=conic)


def elliptic(grid: int) -> tuple[eqtr.Problem, eqtr.Problem]:
    built_in = eqtr.problems.elliptic_control(grid)
    bump = np.sin(np.pi * np.arange(1, grid + 1) / (grid + 1))

    def cost(x):
        s, u = x.reshape(2, grid, grid)
        return (np.sum((s - np.outer(bump, bump)) ** 2) + 1e-4 * np.sum(u**2)) / 2

    def equation(x):
        s, u = x.reshape(2, grid, grid)
        wide = np.pad(s, 1)
        around = wide[:-2, 1:-1] + wide[2:, 1:-1] + wide[1:-1, :-2] + wide[1:-1, 2:]
        return 4 * s - around + (s**3 - u) / (grid + 1) ** 2

    return built_in, eqtr.Problem(x0=built_in.x0, objective=cost, constraints=equation)


PAIRS = {
    "orthrega-8197": partial(orthrega, 6),
    "orthrega-524293": partial(orthrega, 9),
    "elliptic2d-20000": partial(elliptic, 100),
    "elliptic2d-500000": partial(elliptic, 500),
}


def best_ratio(call: Callable, other: Callable, rounds: int) -> float:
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


def cost(statement: str) -> np.ndarray:
    """The processor time of a statement, and how far it raises the peak resident memory.

    It runs in a new process. In a used one, only a small model would find its memory ready.
    """
    code = (
        "import re, time, eqtr, benchmarks.expressions as b; eqtr.trace, eqtr.read_nl\n"
        "peak = lambda: int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])\n"
        f"before, begin = peak(), time.process_time(); {statement}\n"
        "print(time.process_time() - begin, peak() - before + 1)"
    )
    folder = Path(__file__).parents[1]
    return np.array(
        subprocess.check_output([sys.executable, "-c", code], cwd=folder).split(), float
    )


class TracedOverHandWritten:
    params = [sizes(*PAIRS)]
    param_names = ["problem"]
    unit = "ratio"

    def setup(self, name):
        self.built_in, plain = PAIRS[name]()
        self.traced, x = eqtr.trace(plain), plain.x0 + 0.01
        np.testing.assert_allclose(self.traced.gradient(x), self.built_in.gradient(x), atol=1e-9)
        np.testing.assert_allclose(self.traced.constraints(x), self.built_in.constraints(x), 1e-6)

    def track_evaluation(self, name):
        return best_ratio(evaluation(self.traced), evaluation(self.built_in), 20)


class TenTimesTheSize:
    """Each ratio is 10 where growth is linear."""

    params = [["read_nl", "trace"], sizes("1000", "100000")]
    param_names = ["source", "variables"]
    unit = "ratio"
    timeout = 300

    def setup(self, source, n):
        n = int(n)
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
        large, small = np.min([[cost(each)[0] for each in self.statements] for _ in range(2)], 0)
        return large / small

    def track_evaluation(self, source, n):
        return best_ratio(*(evaluation(build()) for build in self.builds), rounds=5)

    def track_memory(self, source, n):
        large, small = (cost(f"b.evaluation({build})()")[1] for build in self.statements)
        return large / small


def main() -> None:
    print("| case | figure | ratio |\n| --- | --- | ---: |")
    cases = [(TracedOverHandWritten(), (name,)) for name in TracedOverHandWritten.params[0]]
    sources, (*_, n) = TenTimesTheSize.params
    for case, arguments in cases + [(TenTimesTheSize(), (source, n)) for source in sources]:
        case.setup(*arguments)
        for name in (name for name in dir(case) if name.startswith("track_")):
            ratio = getattr(case, name)(*arguments)
            print(f"| {arguments[0]} | {name.removeprefix('track_')} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
