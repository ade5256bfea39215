"""A Hessian from differences of the gradient, whose steps depend on the point alone."""

import numpy as np

from eqtr._derivatives.differences import Differences, Sampler
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.patterns import from_entries
from eqtr._types import Mask, Vector

MOST_COLUMNS = 10  # beyond these, a few products stand in for the matrix
STEP = 1e-4  # of a variable's length
SHORTEST = 1e-12  # of its magnitude
AGREEMENT = 1e-2  # between the curvatures over two steps, at which the longer is the more accurate
REFITS = 3


def differenced_hessian(
    gradients: Sampler,
    x: Vector,
    gradient: Vector,
    bounds: tuple[Vector, Vector],
    sizes: Vector,
    value: float,
) -> Hessian:
    """`value` is the function's scale: a length over which curvature exceeds it is too long."""
    differences, n = Differences(*bounds), x.size
    differences.typical = sizes

    def product(vector: Vector) -> Vector:
        # A trace of a move towards a bound would cost a gradient of its own.
        shares = abs(vector) / differences.sizes(x)
        moves = vector * (shares > STEP**2 * shares.max())
        return differences.along(gradients, x, gradient, moves, STEP)

    if n > MOST_COLUMNS:
        return Hessian(n, product=product)

    def columns(steps: Vector, wanted: Mask) -> Vector:
        found = differences.matrix(gradients, x, gradient, "forward", steps, None, wanted)
        matrix = np.zeros((n, n))
        matrix[found.rows, found.columns] = np.where(np.isfinite(found.values), found.values, 0.0)
        return matrix

    steps, unsure = STEP * differences.sizes(x), np.ones(n, bool)
    matrix = columns(steps, unsure)
    for _ in range(REFITS):
        bends = abs(matrix.diagonal())
        shorter = np.maximum(STEP * np.sqrt(value / bends), SHORTEST * abs(x))
        shorter = np.maximum(shorter, STEP * steps)
        unsure &= shorter < AGREEMENT * steps
        if not unsure.any():
            break
        closer = columns(shorter, unsure)
        unsure &= abs(abs(closer.diagonal()) - bends) > AGREEMENT * bends
        matrix[:, unsure], steps = closer[:, unsure], np.where(unsure, shorter, steps)
    rows, places = np.tril_indices(n)
    return Hessian(n, from_entries((n, n), rows, places, (matrix + matrix.T)[rows, places] / 2))
