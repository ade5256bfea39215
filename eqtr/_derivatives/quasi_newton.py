"""Limited-memory BFGS, DFP and SR1 matrices: a multiple of the identity plus a low-rank term.

The pairs (s, y) are kept as coordinates in an orthonormal basis of their span. Outside that span
the matrix is the multiple of the identity, and inside it the updates are small and dense. Unlike
the usual compact form, this needs no inverse, so dependent steps do no harm.
"""

import math

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import dot, norm
from eqtr._kernels.derivatives.secant import apply_updates, combine_rows, remove_components
from eqtr._types import Vector

_SMALL = 100  # variables up to which a long memory costs little
_MOST_SKIPS = 2
_DAMPING = 0.2  # Powell (1978)
_LEAST_SCALE, _GREATEST_SCALE = 1e-8, 1e12


class QuasiNewton:
    def __init__(self, size: int, kind: str = "bfgs", memory: int | None = None) -> None:
        self.size, self.kind = size, kind
        self.memory = memory or (100 if size <= _SMALL else 6)
        self.reset()

    def reset(self) -> None:
        self._scale = 1.0
        self._concave_steps = 0  # in a row
        self._pairs = np.zeros((0, 0))  # s, y, s, y, ... by rows, the oldest first
        self._span = np.empty((2, self.size))  # with two spare rows, for the next pair
        self._hessian = Hessian(self.size, diagonal=np.ones(self.size))

    def update(self, step: Vector, gradient_change: Vector) -> None:
        length = norm(step)
        if not 0 < length < math.inf or not norm(gradient_change) < 1e100 * length:
            return
        step, change = step / length, gradient_change / length
        curvature = dot(step, change)
        concave = self.kind != "sr1" and curvature < 1e-8 * norm(change)
        self._concave_steps = self._concave_steps + 1 if concave else 0
        # Damping such a pair spoils what the others taught. But where every pair is concave,
        # only damping lets the steps grow.
        if 0 < self._concave_steps <= _MOST_SKIPS:
            return
        scale = curvature if curvature > 0 else _DAMPING * self._scale
        self._scale = min(max(scale, _LEAST_SCALE), _GREATEST_SCALE)
        self._remember(step, change)
        self._rebuild()

    def __copy__(self) -> "QuasiNewton":
        other = QuasiNewton(self.size, self.kind, self.memory)
        other.__dict__.update(self.__dict__, _span=self._span.copy())
        return other

    def hessian(self) -> Hessian:
        """Later updates leave it as it is."""
        return self._hessian

    def _remember(self, step: Vector, change: Vector) -> None:
        """Append a pair. Its vectors are overwritten."""
        kept = self._pairs[max(0, len(self._pairs) - 2 * (self.memory - 1)) :]
        rank = kept.shape[1]
        pairs = np.zeros((len(kept) + 2, rank + 2))
        pairs[:-2, :rank] = kept
        for coordinates, vector in zip(pairs[-2:], (step, change), strict=True):
            length = norm(vector)
            for _ in range(2):  # the second pass restores orthogonality after cancellation
                coordinates[:rank] += remove_components(self._span[:rank], vector)
                rest = norm(vector)
                if rest > 0.5 * length or rank == self.size:
                    break
            if rest > 1e-12 * length and rank < self.size:
                coordinates[rank] = rest
                np.divide(vector, rest, out=self._span[rank])
                rank += 1
        self._pairs = np.ascontiguousarray(pairs[:, :rank])

    def _rebuild(self) -> None:
        """Diagonalise the matrix on the span. Its eigenvectors become the span's basis."""
        pairs, scale = self._pairs, self._scale
        rank, basis = pairs.shape[1], None
        if rank > len(pairs):  # directions that only a forgotten pair needed
            basis, triangle = np.linalg.qr(pairs.T)
            pairs = np.ascontiguousarray(triangle.T)
        values, vectors = np.linalg.eigh(apply_updates(self.kind, scale, pairs, _DAMPING))
        if self.kind != "sr1":
            values = np.maximum(values, 1e-12 * scale)  # or the sum would round to indefinite
        order = np.argsort(-np.abs(values - scale), kind="stable")
        weights, vectors = values[order] - scale, vectors[:, order]
        self._pairs = pairs @ vectors
        mixture = np.ascontiguousarray((vectors if basis is None else basis @ vectors).T)
        span = np.empty((weights.size + 2, self.size))
        combine_rows(mixture, self._span[:rank], span[:-2])
        self._span = span
        count = np.count_nonzero(np.abs(weights) > 1e-10 * scale)
        diagonal = np.full(self.size, scale)
        self._hessian = Hessian(self.size, None, diagonal, span[:count], weights[:count])
