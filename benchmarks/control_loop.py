"""Re-solves in a control loop through CasADi: eqtr beside fatrop and Ipopt.

A cart balances a pole and moves between two places, with noise on its state. The loop is run once,
and every solver then answers the same calls: the new state, and the last plan moved on by a step.
`python -m benchmarks.control_loop` prints processor times, and their ratios to fatrop's best.
"""

import argparse
import itertools
from collections.abc import Callable
from time import process_time
from typing import Any

import numpy as np

STAGES, INTERVAL = 40, 0.05  # s
CART, BOB, ROD, GRAVITY = 1.0, 0.2, 0.6, 9.81  # kg, kg, m, m/s²
TOP_FORCE, TRACK = 6.0, 1.5  # N, m
TOLERANCE = 1e-8


def cart_and_pole() -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The program and its limits, stage by stage as fatrop needs them. p is a state and a goal."""
    import casadi

    def rates(state, force):
        sine, cosine, spin = casadi.sin(state[1]), casadi.cos(state[1]), state[3]
        push = (force + BOB * sine * (ROD * spin**2 - GRAVITY * cosine)) / (CART + BOB * sine**2)
        return casadi.vertcat(state[2], spin, push, (GRAVITY * sine - push * cosine) / ROD)

    def advanced(state, force):
        slopes = [rates(state, force)]
        for share in (0.5, 0.5, 1.0):
            slopes.append(rates(state + share * INTERVAL * slopes[-1], force))
        return state + INTERVAL / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])

    def error(state):
        return 4 * (state[0] - p[4]) ** 2 + 8 * state[1] ** 2 + 0.2 * casadi.sumsqr(state[2:])

    x, p = casadi.SX.sym("x", 5 * STAGES + 4), casadi.SX.sym("p", 5)
    cost, rows = 10 * error(x[-4:]), []
    for first in range(0, 5 * STAGES, 5):
        state, force = x[first : first + 4], x[first + 4]
        cost += error(state) + 0.02 * force**2
        rows.append(x[first + 5 : first + 9] - advanced(state, force))
    rows.insert(1, x[:4] - p[:4])
    upper = np.tile([TRACK, np.inf, np.inf, np.inf, TOP_FORCE], STAGES + 1)[:-1]
    upper[0] = np.inf
    nlp = {"x": x, "p": p, "f": cost, "g": casadi.vcat(rows)}
    return nlp, {"lbx": -upper, "ubx": upper, "lbg": 0.0, "ubg": 0.0}


def moved_on(answer: dict[str, Any]) -> dict[str, np.ndarray]:
    """Each stage takes the next one's values, and the last keeps its own."""
    x, bounds, rows = (answer[name].full().ravel() for name in ("x", "lam_x", "lam_g"))
    gaps = np.delete(rows, range(4, 8))
    gaps = np.concatenate((gaps[4:], gaps[-4:]))
    return {
        "x0": np.concatenate((x[5:], x[-5:])),
        "lam_x0": np.concatenate((bounds[5:], bounds[-5:])),
        "lam_g0": np.insert(gaps, 4, rows[:4]),
    }


def loop(steps: int) -> tuple[dict[str, Any], list[dict[str, Any]], list[np.ndarray]]:
    """The program, the arguments of each call as CasADi's own matrices, and the answers."""
    import casadi

    from eqtr.casadi import nlpsol

    nlp, limits = cart_and_pole()
    solver, rng = nlpsol("pilot", nlp), np.random.default_rng(0)
    state, guess, calls, plans = np.array([0.0, 0.25, 0.0, 0.0]), {}, [], []
    for step in range(steps):
        goal = -1.0 if step // 40 % 2 else 1.0
        arguments = {"p": np.append(state, goal), **limits, **guess}
        calls.append({name: casadi.DM(value) for name, value in arguments.items()})
        answer = solver(**calls[-1])
        if not solver.stats()["success"]:
            raise RuntimeError(solver.stats()["message"])
        plans.append(answer["x"].full().ravel())
        state, guess = plans[-1][5:9] + rng.normal(0, 0.003, 4), moved_on(answer)
    return nlp, calls, plans


def solvers(nlp: dict[str, Any]) -> dict[str, Callable]:
    import casadi

    from eqtr.casadi import nlpsol

    made = {"eqtr": nlpsol("eqtr", nlp, {"tol": TOLERANCE})}
    staged = {"structure_detection": "auto", "equality": [True] * nlp["g"].numel()}
    quiet = {"print_level": 0, "tol": TOLERANCE}
    refinements = [{}] if casadi.__version__.startswith("3.7") else [{}, {"linsol_it_ref": False}]
    for barrier, unrefined in itertools.product((1e-1, 1e-5, 1e-9, 1e-11), refinements):
        near = {"mu_init": barrier, "bound_push": min(barrier, 1e-2), **unrefined}
        options = {"print_time": False, "fatrop": quiet | near, **staged}
        label = f"fatrop, mu_init={barrier:g}" + (", no refinement" if unrefined else "")
        made[label] = casadi.nlpsol("fatrop", "fatrop", nlp, options)
    pushes = dict.fromkeys(("warm_start_bound_push", "warm_start_mult_bound_push", "mu_init"), 1e-6)
    ipopt = {**quiet, "sb": "yes", "warm_start_init_point": "yes", **pushes}
    made["Ipopt, warm"] = casadi.nlpsol(
        "ipopt", "ipopt", nlp, {"print_time": False, "ipopt": ipopt}
    )
    return made


class ControlLoop:
    """Forty re-solves."""

    def setup(self):
        try:
            from eqtr.casadi import nlpsol
        except ImportError:
            raise NotImplementedError from None
        nlp, (first, *self.calls), _ = loop(41)
        self.solver = nlpsol("eqtr", nlp)
        self.solver(**first)

    def time_resolves(self):
        for arguments in self.calls:
            self.solver(**arguments)

    def track_iterations(self):
        counts = []
        for arguments in self.calls:
            self.solver(**arguments)
            counts.append(self.solver.stats()["iter_count"])
        return float(np.mean(counts))

    track_iterations.unit = "iterations"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.control_loop", description=__doc__)
    parser.add_argument("--steps", type=int, default=120, help="of the loop")
    parser.add_argument("--rounds", type=int, default=6, help="each call's least time counts")
    options = parser.parse_args(arguments)
    nlp, calls, plans = loop(options.steps)
    made = solvers(nlp)
    times = {label: np.full(len(calls), np.inf) for label in made}
    iterations = {label: np.zeros(len(calls)) for label in made}
    misses = {label: set() for label in made}
    for _ in range(options.rounds):
        for label, solver in made.items():
            for index, (call, plan) in enumerate(zip(calls, plans, strict=True)):
                begin = process_time()
                answer = solver(**call)
                times[label][index] = min(times[label][index], process_time() - begin)
                stats = solver.stats()
                iterations[label][index] = stats["iter_count"]
                if not stats["success"] or abs(answer["x"].full().ravel() - plan).max() > 1e-3:
                    misses[label].add(index)
    means = {label: each[1:].mean() for label, each in times.items()}
    best = min(mean for label, mean in means.items() if label.startswith("fatrop"))
    bounded = sum(
        bool((abs(plan) >= calls[0]["ubx"].full().ravel() - 1e-6).any()) for plan in plans
    )
    print(f"{plans[0].size} variables; {bounded} of {len(plans)} plans have an active bound.\n")
    print("| solver | mean, ms | median, ms | iterations | other answers | mean / fatrop's best |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    for label, mean in means.items():
        cells = f"{1e3 * mean:.2f} | {1e3 * np.median(times[label][1:]):.2f}"
        counts = f"{iterations[label][1:].mean():.1f} | {len(misses[label])}"
        print(f"| {label} | {cells} | {counts} | {mean / best:.2f} |")


if __name__ == "__main__":
    main()
