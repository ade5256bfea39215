"""Limited-memory BFGS, DFP and SR1 matrices: a multiple of the identity plus a low-rank term.

The pairs (s, y) are kept as coordinates in an orthonormal basis of their span. Outside that span
the matrix is the multiple of the identity, and inside it the updates are small and dense.
"""

import math

import numpy as np

from eqtr._kernels.hessian import Hessian
from eqtr._kernels.vectors import norm
from eqtr._types import Vector

_SMALL = 100  # up to this size the matrix is kept whole
_DAMPING = 0.2  # Powell (1978)
_LEAST_SCALE, _GREATEST_SCALE = 1e-8, 1e12


def _updated(kind: str, matrix: Vector, step: Vector, change: Vector) -> Vector:
    image = matrix @ step
    curvature, modelled = float(step @ change), float(step @ image)
    if kind == "sr1":
        residual = change - image
        if abs(curvature - modelled) <= 1e-8 * math.sqrt(residual @ residual):
            return matrix
        return matrix + residual[:, None] * (residual / (curvature - modelled))
    if not modelled > 0:
        return matrix
    if curvature < _DAMPING * modelled:
        share = (1 - _DAMPING) * modelled / (modelled - curvature)
        change, curvature = share * change + (1 - share) * image, _DAMPING * modelled
    matrix = matrix - image[:, None] * (image / modelled) + change[:, None] * (change / curvature)
    if kind == "dfp":
        gap = change / curvature - image / modelled
        matrix += gap[:, None] * (modelled * gap)
    return matrix


class QuasiNewton:
    def __init__(self, size: int, kind: str = "bfgs", memory: int | None = None) -> None:
        self.size, self.kind = size, kind
        self.memory = memory or (30 if size <= _SMALL else 6)
        self.reset()

    def reset(self) -> None:
        self._pairs: list[Vector] = []
        self._scale = 1.0
        self._hessian: Hessian | None = None

    def update(self, step: Vector, gradient_change: Vector) -> None:
        length = norm(step)
        if not 0 < length < math.inf or not norm(gradient_change) / length < 1e100:
            return
        step, change = step / length, gradient_change / length
        curvature = float(np.einsum("i,i", step, change))
        scale = curvature if curvature > 0 else _DAMPING * self._scale
        self._scale = min(max(scale, _LEAST_SCALE), _GREATEST_SCALE)
        self._pairs = [*self._pairs, step, change][-2 * self.memory :]
        self._hessian = None

    def hessian(self) -> Hessian:
        if self._hessian is None:
            diagonal = np.full(self.size, self._scale)
            if not self._pairs:
                return Hessian(self.size, diagonal=diagonal)
            span, coordinates = np.linalg.qr(np.array(self._pairs).T)
            matrix = self._scale * np.eye(span.shape[1])
            for step, change in zip(coordinates.T[::2], coordinates.T[1::2], strict=True):
                matrix = _updated(self.kind, matrix, step, change)
            values, vectors = np.linalg.eigh(matrix)
            if self.kind != "sr1":
                values = np.maximum(values, 1e-10 * self._scale)
            weights = values - self._scale
            keep = np.abs(weights) > 1e-12 * self._scale
            basis = np.ascontiguousarray(vectors.T[keep] @ span.T)
            self._hessian = Hessian(self.size, None, diagonal, basis, weights[keep])
        return self._hessian
