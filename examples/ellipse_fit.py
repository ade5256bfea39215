"""Fit an ellipse to noisy measurements of part of it, by true orthogonal distances.

Each measurement gets a foot point p that must lie on the ellipse: (p - c)'M(p - c) = 1.
The derivatives are exact, as scipy.sparse matrices. The covariance of the fit gives a confidence
band, which widens where there are no measurements. Usage: python ellipse_fit.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

import eqtr

POINTS = 150
CENTRE, SEMI_AXES, TILT = np.array([1.0, -0.5]), np.array([3.0, 1.5]), np.radians(25)


def on_ellipse(centre, semi_axes, tilt, angles):
    rotation = np.array([[np.cos(tilt), np.sin(tilt)], [-np.sin(tilt), np.cos(tilt)]])
    return centre + (semi_axes * np.column_stack((np.cos(angles), np.sin(angles)))) @ rotation


generator = np.random.default_rng(0)
data = on_ellipse(CENTRE, SEMI_AXES, TILT, np.linspace(-0.8, 4.2, POINTS))
data += generator.normal(scale=0.12, size=data.shape)
measured = data.T.ravel()


# x holds M = [[a, b], [b, d]], the centre, the feet's first coordinates, then their second.
def unpack(x):
    u, v = x[5:].reshape(2, POINTS) - x[3:5, None]
    return x[0], x[1], x[2], u, v


def objective(x):
    return np.sum((x[5:] - measured) ** 2) / 2


def gradient(x):
    return np.concatenate((np.zeros(5), x[5:] - measured))


def constraints(x):
    a, b, d, u, v = unpack(x)
    return a * u * u + 2 * b * u * v + d * v * v - 1


# The constraints are simplest in (a, b, d, u, v), which this constant matrix makes from x.
centres = np.kron(np.eye(2), np.ones((POINTS, 1)))
CHANGE = sparse.bmat([[sparse.eye(3), None, None], [None, -centres, sparse.eye(2 * POINTS)]])


def jacobian(x):
    a, b, d, u, v = unpack(x)
    by_shape = sparse.coo_matrix(np.column_stack((u * u, 2 * u * v, v * v)))
    by_u, by_v = sparse.diags(2 * (a * u + b * v)), sparse.diags(2 * (b * u + d * v))
    return sparse.hstack((by_shape, by_u, by_v)) @ CHANGE


def hessian(x, y, weight):
    a, b, d, u, v = unpack(x)
    zero = np.zeros(POINTS)
    mixed = sparse.coo_matrix(2 * np.tile(y, 2) * np.block([[u, zero], [v, u], [zero, v]]))
    feet = sparse.kron(2 * np.array([[a, b], [b, d]]), sparse.diags(y))
    of_constraints = CHANGE.T @ sparse.bmat([[None, mixed], [mixed.T, feet]]) @ CHANGE
    return of_constraints + sparse.diags(np.repeat([0.0, weight], [5, 2 * POINTS]))


# Start from the ellipse that the measurements' mean and covariance suggest.
guess = np.linalg.inv(2 * np.cov(data.T))
problem = eqtr.Problem(
    x0=np.concatenate((guess[np.triu_indices(2)], data.mean(axis=0), measured)),
    objective=objective,
    gradient=gradient,
    constraints=constraints,
    jacobian=jacobian,
    hessian=hessian,
)
result = eqtr.solve(problem)
print(result)
if not result.success:
    sys.exit(1)

(a, b, d), centre, feet = result.x[:3], result.x[3:5], result.x[5:].reshape(2, POINTS).T
eigenvalues, directions = np.linalg.eigh([[a, b], [b, d]])
semi_axes, tilt = eigenvalues**-0.5, np.arctan(directions[1, 0] / directions[0, 0])
print(f"centre {centre.round(3)}, semi-axes {semi_axes.round(3)}, tilt {np.degrees(tilt):.1f} deg")

# The objective is a negative log-likelihood but for the noise's variance, which the fit estimates.
variance = 2 * result.fun / (POINTS - 5)
covariance = variance * eqtr.sensitivity(problem, result).covariance(range(5))
centre_error = np.sqrt(covariance.diagonal()[3:])
print(f"noise {variance**0.5:.3f}, standard error of the centre {centre_error.round(3)}")

# A change in the five parameters moves the curve along its normal: by the change in
# (p - c)'M(p - c), over the length of that function's gradient.
around = np.linspace(0, 2 * np.pi, 200)
curve = on_ellipse(centre, semi_axes, tilt, around)
u, v = (curve - centre).T
normals = 2 * (curve - centre) @ [[a, b], [b, d]]
lengths = np.linalg.norm(normals, axis=1, keepdims=True)
moves = np.column_stack((u * u, 2 * u * v, v * v, -normals)) / lengths
half_width = 1.96 * np.sqrt(np.sum(moves @ covariance * moves, axis=1))
offsets = half_width[:, None] * normals / lengths
band = np.vstack((curve + offsets, (curve - offsets)[::-1]))

figure = Figure(figsize=(7, 5), layout="constrained")
axes = figure.subplots()
axes.fill(*band.T, color="C0", alpha=0.3, linewidth=0, label="95% confidence, at each point")
axes.plot(*on_ellipse(CENTRE, SEMI_AXES, TILT, around).T, "--", color="gray", label="true")
axes.plot(*curve.T, color="C0", linewidth=1, label="fitted")
axes.plot(*np.stack((data.T, feet.T), axis=1), color="C1", linewidth=0.7)
axes.plot(*data.T, ".", color="C1", label="measured, with its distance")
axes.set(aspect="equal", title="Orthogonal ellipse fit", xlabel="x", ylabel="y")
axes.legend()
figure.savefig(Path(*sys.argv[1:2], "ellipse_fit.png"), dpi=130)
