"""Re-solving from an earlier result after the data have changed by 1%.

`python -m benchmarks.restarts` prints the counts of each problem.
"""

import argparse
import statistics
from copy import copy

import numpy as np

import eqtr

from .instances import FAMILIES, instance, is_instance, sizes

CHANGE = 0.01


def changed(problem: eqtr.Problem, result: eqtr.Result, seed: int = 0) -> eqtr.Problem:
    """Each limit of each constraint and bound, and each slope of f, changes by 1% up or down."""
    rng, other = np.random.default_rng(seed), copy(problem)

    def factors(size: int) -> np.ndarray:
        return 1 + CHANGE * rng.choice([-1.0, 1.0], size)

    columns, rows = factors(result.x.size), factors(result.constraints.size)
    tilt = (factors(result.x.size) - 1) * result.gradient
    other.lower, other.upper = problem.lower * columns, problem.upper * columns
    other.constraint_lower = problem.constraint_lower * rows
    other.constraint_upper = problem.constraint_upper * rows
    other.objective = lambda x: problem.objective(x) + tilt @ (x - result.x)
    other.gradient = lambda x: problem.gradient(x) + tilt
    return other


def cold_and_warm(problem: eqtr.Problem) -> tuple[eqtr.Result, eqtr.Result]:
    earlier = eqtr.solve(problem)
    other = changed(problem, earlier)
    return eqtr.solve(other), eqtr.solve(other, start=earlier)


class Restart:
    param_names = ("problem",)
    params = (sizes("elliptic2d-200", "elliptic2d-5000", "dtoc2-5998", "orthregc-5005"),)

    def setup(self, problem):
        problem = instance(problem)
        self.earlier = eqtr.solve(problem)
        self.problem = changed(problem, self.earlier)

    def time_restart(self, problem):
        self.track_iterations(problem)

    def track_iterations(self, problem):
        result = eqtr.solve(self.problem, start=self.earlier)
        if not result.success:
            raise RuntimeError(str(result))
        return result.nit

    track_iterations.unit = "iterations"


class FixedCost:
    """Solving again from the solution itself, which takes no step."""

    param_names = ("problem",)
    params = (sizes("dtoc2-58", "elliptic2d-200", "dtoc2-5998"),)

    def setup(self, problem):
        self.problem = instance(problem)
        self.earlier = eqtr.solve(self.problem)

    def time_solve_again(self, problem):
        eqtr.solve(self.problem, start=self.earlier)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.restarts", description=__doc__)
    parser.add_argument(
        "problems",
        nargs="*",
        default=[f"{family}-2000" for family in FAMILIES],
        help=".nl files, or built-in problems: dtoc2-5998",
    )
    shares = []
    for name in parser.parse_args(arguments).problems:
        cold, warm = cold_and_warm(instance(name) if is_instance(name) else eqtr.read_nl(name))
        print(f"{name:32} cold {cold.nit:4} ({cold.status})  warm {warm.nit:4} ({warm.status})")
        if cold.success and cold.nit:
            shares.append(warm.nit / cold.nit if warm.success else np.inf)
    if shares:
        print(f"Median of warm over cold: {statistics.median(shares):.2f} on {len(shares)}")


if __name__ == "__main__":
    main()
