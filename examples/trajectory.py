"""The quickest flight of a drone from rest to rest, past towers, with limited thrust.

Time is cut into STEPS steps of one unknown length, each with a constant acceleration. No Hessian
is given: eqtr differences the gradients. Usage: python trajectory.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy import sparse

import eqtr

STEPS = 80
GOAL = np.array([100.0, 10.0])  # m
TOP_ACCELERATION, TOP_SPEED = 6.0, 14.0  # m/s², m/s
TOWERS = [((25.0, -3.0), 10.0), ((53.0, 12.0), 12.0), ((80.0, 1.0), 9.0)]  # centre, radius

# x holds the step's length, then the positions, velocities and accelerations, as pairs.
NODES = 2 * (STEPS + 1)
POSITION, VELOCITY = slice(1, 1 + NODES), slice(1 + NODES, 1 + 2 * NODES)
ACCELERATION = slice(1 + 2 * NODES, None)
n = 1 + 2 * NODES + 2 * STEPS
EARLIER, LATER = (sparse.eye(2 * STEPS, NODES, k=shift) for shift in (0, 2))
CHANGE, MEAN = LATER - EARLIER, (LATER + EARLIER) / 2


def squares(pairs):
    return pairs[::2] ** 2 + pairs[1::2] ** 2


def squares_jacobian(pairs):
    return sparse.csr_matrix((2 * pairs, np.arange(pairs.size), np.arange(0, pairs.size + 1, 2)))


def from_towers(positions):
    return [positions - np.tile(centre, STEPS + 1) for centre, _ in TOWERS]


def constraints(x):
    h, p, v, a = x[0], x[POSITION], x[VELOCITY], x[ACCELERATION]
    motion = CHANGE @ p - h * (MEAN @ v), CHANGE @ v - h * a
    return np.concatenate((*motion, squares(a), squares(v), *map(squares, from_towers(p))))


def jacobian(x):
    h, p, v, a = x[0], x[POSITION], x[VELOCITY], x[ACCELERATION]
    return sparse.bmat(
        [
            [-(MEAN @ v)[:, None], CHANGE, -h * MEAN, None],
            [-a[:, None], None, CHANGE, -h * sparse.eye(2 * STEPS)],
            [None, None, None, squares_jacobian(a)],
            [None, None, squares_jacobian(v), None],
            *([None, squares_jacobian(offset), None, None] for offset in from_towers(p)),
        ]
    )


# For each group of constraints: its size, and its lower and upper limit.
groups = [
    (4 * STEPS, 0, 0),
    (STEPS, -np.inf, TOP_ACCELERATION**2),
    (STEPS + 1, -np.inf, TOP_SPEED**2),
    *((STEPS + 1, radius**2, np.inf) for _, radius in TOWERS),
]
sizes, constraint_lower, constraint_upper = zip(*groups, strict=True)

# Start on the straight line, through the towers. Equal bounds fix both ends.
x0, lower, upper = np.zeros(n), np.full(n, -np.inf), np.full(n, np.inf)
x0[0], lower[0] = 10 / STEPS, 1 / STEPS
x0[POSITION] = np.linspace((0, 0), GOAL, STEPS + 1).ravel()
x0[VELOCITY][2:-2] = np.tile(GOAL / 10, STEPS - 1)
for part in (POSITION, VELOCITY):
    ends = [0, 1, -2, -1]
    lower[part][ends] = upper[part][ends] = x0[part][ends]

# The Hessian has a diagonal, and a column for the step's length.
every = np.arange(n)
problem = eqtr.Problem(
    x0=x0,
    objective=lambda x: STEPS * x[0],
    gradient=lambda x: STEPS * (every == 0),
    constraints=constraints,
    jacobian=jacobian,
    hessian_structure=(np.tile(every, 2), np.concatenate((every, 0 * every))),
    lower=lower,
    upper=upper,
    constraint_lower=np.repeat(constraint_lower, sizes),
    constraint_upper=np.repeat(constraint_upper, sizes),
)
result = eqtr.solve(problem, hessian="finite-difference")
print(result)
if not result.success:
    sys.exit(1)

path, times = result.x[POSITION].reshape(-1, 2), np.linspace(0, result.fun, STEPS + 1)
speed, acceleration = (np.sqrt(squares(result.x[part])) for part in (VELOCITY, ACCELERATION))
print(f"flight time {result.fun:.3f} s")

figure = Figure(figsize=(8, 6), layout="constrained")
above, history = figure.subplots(2, height_ratios=(3, 2))
for centre, radius in TOWERS:
    above.add_patch(Circle(centre, radius, color="lightgray"))
above.plot(*path.T, ".-", color="C0")
thrust = result.x[ACCELERATION].reshape(-1, 2)
above.quiver(*path[:-1:2].T, *thrust[::2].T, color="C1", width=0.003, scale=130)
above.set(aspect="equal", xlabel="east, m", ylabel="north, m")
above.set_title(f"The quickest flight takes {result.fun:.2f} s; arrows show the acceleration")
history.plot(times, speed, color="C0", label="speed, m/s")
history.stairs(acceleration, times, baseline=None, color="C1", label="acceleration, m/s²")
history.set_xlabel("time, s")
history.legend()
figure.savefig(Path(*sys.argv[1:2], "trajectory.png"), dpi=130)
