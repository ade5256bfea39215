"""Directions of negative curvature on the null space of a Jacobian."""

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import dot, norm
from eqtr._linalg.kkt import Inertia, KKTSolver
from eqtr._types import Vector


def scattered(size: int, variant: int = 0) -> Vector:
    """A fixed vector that shares no symmetry with a problem."""
    values = np.sin(np.arange(1.0 + variant, size + 1 + variant) ** 2 * 0.7548776662466927)
    return np.asarray(values + np.copysign(0.5, values)) / 1.5


def negative_curvature(
    kkt: KKTSolver,
    hessian: Hessian,
    jacobian: SparseMatrix,
    diagonal: Vector,
    dual_diagonal: Vector | float,
    tolerance: float,
) -> Vector | None:
    """A unit direction whose curvature is below -tolerance, or None if the inertia shows none."""

    def convex(shift: float) -> bool:
        inertia = kkt.factor(hessian, jacobian, diagonal + shift, dual_diagonal)
        return inertia is not Inertia.INDEFINITE

    if convex(tolerance):
        return None
    low, high = tolerance, 100 * tolerance
    while not convex(high):
        low, high = high, 100 * high
        if high > 1e30:
            return None
    while high > 1.2 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if convex(middle) else (middle, high)
    # With the shift this near the lowest eigenvalue, inverse iteration converges in a few steps.
    if kkt.factor(hessian, jacobian, diagonal + 1.05 * high, dual_diagonal) is not Inertia.CORRECT:
        return None
    direction, nothing = scattered(jacobian.columns), np.zeros(jacobian.rows)
    for _ in range(10):
        solution = kkt.solve(direction, nothing)
        if solution is None or norm(solution[0]) == 0:
            return None
        direction = solution[0] / norm(solution[0])
    return direction if dot(direction, hessian.dot(direction)) < -0.5 * tolerance else None
