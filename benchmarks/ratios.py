"""Time each kernel and its SciPy counterpart in turn, and print a Markdown table of the ratios."""

import argparse
import math
import re
import timeit
from collections.abc import Callable
from contextlib import suppress

from .instances import is_instance
from .kernels import KERNELS, PROBLEMS, Point

ROUNDS = 5


def best_times(calls: dict[str, Callable], seconds: float) -> dict[str, float]:
    """The least time for one call of each. They take turns, so that noise falls on all alike."""
    best = {name: timeit.timeit(call, number=1) for name, call in calls.items()}
    for _ in range(ROUNDS):
        for name, call in calls.items():
            if best[name] < 10 * seconds:  # one run of a long call is steady enough
                number = math.ceil(seconds / ROUNDS / best[name])
                best[name] = min(best[name], timeit.timeit(call, number=number) / number)
    return best


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ratios", description=__doc__)
    parser.add_argument("problems", nargs="*", default=PROBLEMS, help="such as orthrega-517")
    parser.add_argument("--kernels", default="", help="a regular expression for their names")
    parser.add_argument("--seconds", type=float, default=0.25, help="to spend on each timing")
    options = parser.parse_args(arguments)
    for problem in options.problems:
        if not is_instance(problem):
            parser.error(f"{problem} is not a name from benchmarks/instances.py")
    print("| problem | kernel | eqtr, ms | SciPy, ms | SciPy / eqtr |")
    print("| --- | --- | ---: | ---: | ---: |")
    for problem in options.problems:
        point = Point(problem)
        for kernel in (each for each in KERNELS if re.search(options.kernels, each.__name__)):
            calls = {}
            for name in kernel.params[1]:
                with suppress(NotImplementedError):  # an extra that is not installed
                    calls[name] = kernel().prepare(point, name)
            times = best_times(calls, options.seconds)
            theirs = times.pop("scipy")
            for name, ours in times.items():
                label = kernel.__name__ + ("" if name == "eqtr" else f" ({name})")
                cells = f"{1e3 * ours:.3f} | {1e3 * theirs:.3f} | {theirs / ours:.1f}"
                print(f"| {problem} | {label} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
