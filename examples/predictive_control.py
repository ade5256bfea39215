"""Predictive control of a crane, in CasADi: move the load, and leave it hanging still.

At each step the controller plans the next seconds, applies the first move, and starts the next
solve from that plan. Later a gust strikes. Usage: python predictive_control.py [FOLDER]
"""

import sys
from pathlib import Path

import casadi
import numpy as np
from matplotlib.figure import Figure

import eqtr.casadi

GOAL, ROPE, GRAVITY = 10.0, 4.0, 9.81  # m, m, m/s²
TOP_SPEED, TOP_ACCELERATION = 1.5, 1.0  # of the trolley: m/s, m/s²
INTERVAL, HORIZON, STEPS = 0.2, 25, 100  # s; steps in a plan; steps in all
GUST_STEP, GUST = 60, 0.2  # it adds this to the rope's spin, in rad/s

# The state is the trolley's place and speed, and the rope's angle and spin.
state, acceleration = casadi.SX.sym("state", 4), casadi.SX.sym("acceleration")


def rates(state):
    swing = -(GRAVITY * casadi.sin(state[2]) + acceleration * casadi.cos(state[2])) / ROPE
    return casadi.vertcat(state[1], acceleration, state[3], swing)


slopes = [rates(state)]  # Runge and Kutta's four
for share in (0.5, 0.5, 1.0):
    slopes.append(rates(state + share * INTERVAL * slopes[-1]))
mean_slope = (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]) / 6
advance = casadi.Function("advance", [state, acceleration], [state + INTERVAL * mean_slope])

# Each column of the plan is an acceleration and the state that it leads to.
plan, now = casadi.SX.sym("plan", 5, HORIZON), casadi.SX.sym("now", 4)
moves, ahead = plan[0, :], plan[1:, :]
gaps = ahead - advance.map(HORIZON)(casadi.horzcat(now, ahead[:, :-1]), moves)
errors = casadi.diag([1, 1.3, 10, 8]) @ (ahead - casadi.DM([GOAL, 0, 0, 0]))
cost = casadi.sumsqr(errors) + casadi.sumsqr(moves)
nlp = {"x": casadi.vec(plan), "p": now, "f": cost, "g": casadi.vec(gaps)}
upper = np.tile([TOP_ACCELERATION, np.inf, TOP_SPEED, np.inf, np.inf], HORIZON)

solver = eqtr.casadi.nlpsol("crane", nlp)  # for casadi.nlpsol("crane", "ipopt", nlp)


def moved_on(values):
    """Each step of the plan takes the next one's values, and the last keeps its own."""
    rows = values.full().reshape(HORIZON, -1)
    return np.vstack((rows[1:], rows[-1])).ravel()


states, accelerations, iterations, guess = [np.zeros(4)], [], [], {}
for step in range(STEPS):
    answer = solver(p=states[-1], lbx=-upper, ubx=upper, lbg=0, ubg=0, **guess)
    if not solver.stats()["success"]:
        sys.exit(solver.stats()["message"])
    guess = {f"{name}0": moved_on(answer[name]) for name in ("x", "lam_x", "lam_g")}
    accelerations.append(float(answer["x"][0]))
    iterations.append(solver.stats()["iter_count"])
    states.append(advance(states[-1], accelerations[-1]).full().ravel())
    states[-1][3] += GUST * (step + 1 == GUST_STEP)
print(f"{iterations[0]} iterations for the first plan, then {np.mean(iterations[1:]):.1f} a plan")

states, accelerations = np.array(states), np.array(accelerations)
times = INTERVAL * np.arange(STEPS + 1)
figure = Figure(figsize=(8, 7), layout="constrained")
scene, swing, drive, work = figure.subplots(4, height_ratios=(3, 2, 2, 1.3))

for place, _, angle, _ in states[:GUST_STEP:3]:
    load = place + ROPE * np.sin(angle), -ROPE * np.cos(angle)
    scene.plot((place, load[0]), (0, load[1]), color="gray", linewidth=0.8)
    scene.plot(*load, "o", color="C0")
scene.axhline(0, color="black")
scene.set(xlabel="along the rail, m", ylabel="height, m")
scene.set_title(f"A crane under predictive control, every {3 * INTERVAL:.1f} s until the gust")

swing.plot(times, np.degrees(states[:, 2]), color="C0")
swing.set_ylabel("rope's angle, °")
swing.annotate("gust", (times[GUST_STEP] - 0.1, -7), horizontalalignment="right")
drive.plot(times, states[:, 1], color="C2", label="speed, m/s")
drive.stairs(accelerations, times, baseline=None, color="C1", label="acceleration, m/s²")
drive.hlines([-TOP_ACCELERATION, TOP_ACCELERATION], 0, times[-1], "C1", ":", linewidth=0.8)
drive.hlines(TOP_SPEED, 0, times[-1], "C2", ":", linewidth=0.8)
drive.set_ylabel("trolley")
drive.legend(loc="upper right", framealpha=1)
work.bar(times[:-1], iterations, 0.8 * INTERVAL, align="edge", color="gray")
work.set(xlabel="time, s", ylabel="iterations")
for axes in (swing, drive, work):
    axes.axvline(times[GUST_STEP], color="black", linestyle="--", linewidth=0.8)
    axes.set_xlim(0, times[-1])
figure.savefig(Path(*sys.argv[1:2], "predictive_control.png"), dpi=110)
