"""Time each kernel and a peer's in turn, and print a Markdown table of their processor times."""

import argparse
import math
import re
import time
import timeit
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from .instances import is_instance
from .kernels import KERNELS, PEERS, PROBLEMS, Point

ROUNDS = 5


def best_times(calls: dict[str, Callable], seconds: float) -> dict[str, float]:
    """The least time for one call of each. They take turns, so that noise falls on all alike."""
    timers = {name: timeit.Timer(call, timer=time.process_time) for name, call in calls.items()}
    best = {name: timer.timeit(1) for name, timer in timers.items()}
    for _ in range(ROUNDS):
        for name, timer in timers.items():
            if best[name] < 10 * seconds:  # one run of a long call is steady enough
                number = math.ceil(seconds / ROUNDS / max(best[name], 1e-6))
                best[name] = min(best[name], timer.timeit(number) / number)
    return best


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ratios", description=__doc__)
    parser.add_argument(
        "problems", nargs="*", default=PROBLEMS, help="orthrega-517, or an .nl file"
    )
    parser.add_argument("--peer", choices=PEERS, default="scipy", help="qdldl has the KKT kernels")
    parser.add_argument("--kernels", default="", help="a regular expression for their names")
    parser.add_argument("--seconds", type=float, default=0.25, help="to spend on each timing")
    options = parser.parse_args(arguments)
    for problem in options.problems:
        if not (is_instance(problem) or Path(problem).is_file()):
            parser.error(f"{problem} is neither a file nor a name from benchmarks/instances.py")
    peer, title = options.peer, PEERS[options.peer]
    if not find_spec(peer):
        parser.error(f"{peer} is not installed: pip install {peer}")
    kernels = [each for each in KERNELS if re.search(options.kernels, each.__name__)]
    print(f"| problem | kernel | eqtr, ms | {title}, ms | {title} / eqtr |")
    print("| --- | --- | ---: | ---: | ---: |")
    for problem in options.problems:
        point = Point(problem)
        for kernel in (each for each in kernels if hasattr(each, peer)):
            calls = {}
            for name in [*kernel.params[1][:-1], peer]:
                with suppress(NotImplementedError):  # an extra that is not installed
                    calls[name] = kernel().prepare(point, name)
            times = best_times(calls, options.seconds)
            theirs = times.pop(peer)
            for name, ours in times.items():
                label = kernel.__name__ + ("" if name == "eqtr" else f" ({name})")
                cells = f"{1e3 * ours:.3f} | {1e3 * theirs:.3f} | {theirs / ours:.2f}"
                print(f"| {Path(problem).name} | {label} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
