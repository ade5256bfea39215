"""Shift a KKT matrix until its Newton step is a minimiser (Waechter and Biegler 2006, 3.1)."""

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._linalg.kkt import Inertia, KKTSolver
from eqtr._types import Mask, Vector

FIRST_SHIFT = 1e-4
SMALLEST_SHIFT = 1e-20
LARGEST_SHIFT = 1e30


def _idle(hessian: Hessian, jacobian: SparseMatrix, diagonal: Vector | float, top: Vector) -> Mask:
    """The variables that nothing depends on, which modelling tools often leave in."""
    if hessian.diagonal is not None:
        diagonal = diagonal + abs(hessian.diagonal)
    terms = abs(top) + diagonal + jacobian.magnitudes().transpose_dot(np.ones(jacobian.rows))
    if hessian.lower is not None:
        terms += Hessian(top.size, hessian.lower.magnitudes()).dot(np.ones(top.size))
    return terms == 0


class InertiaCorrection:
    """Remembers the last shifts, since the next point usually needs about the same."""

    def __init__(self, kkt: KKTSolver) -> None:
        self.kkt = kkt
        self.shift = 0.0  # of the Hessian, in the factorisation that `kkt` now holds
        self.dual_shift = 0.0
        self._last_shift = 0.0
        self._fell_short = False  # a shift was too small, at the last point
        self._has_idle: bool | None = None  # not known until a factorisation fails
        self._dependent_run = 0  # successive points at which the constraints were dependent

    def solve(
        self,
        hessian: Hessian,
        jacobian: SparseMatrix,
        top: Vector,
        bottom: Vector,
        diagonal: Vector | float = 0.0,
        dual_shift: float = 1e-9,
        least_shift: float = 0.0,
        dual_regularisation: Vector | float = 0.0,
        may_shift: bool = True,
    ) -> tuple[Vector, Vector] | None:
        """Factor and solve. `dual_shift` is applied only if the constraints seem dependent."""
        surplus = jacobian.rows > jacobian.columns
        # After three such points, look again only now and then.
        dependent = surplus or (self._dependent_run >= 3 and self._dependent_run % 8 != 0)
        if self._has_idle:
            diagonal = diagonal + _idle(hessian, jacobian, diagonal, top)
        self.shift = least_shift
        if self._fell_short:  # then no shift at all is unlikely to do
            self.shift, self._fell_short = max(least_shift, self._last_shift / 3), False
        while self.shift < LARGEST_SHIFT:
            self.dual_shift = dual_shift if dependent else 0.0
            shifted = diagonal + self.shift if self.shift else diagonal
            softer = dual_regularisation + dual_shift if dependent else dual_regularisation
            inertia = self.kkt.factor(hessian, jacobian, shifted, softer)
            unshifted = jacobian.rows > 0 and not dependent
            if inertia is Inertia.CORRECT and unshifted and self.kkt.has_rounded_pivot():
                inertia = Inertia.SINGULAR
            solution = self.kkt.solve(top, bottom) if inertia is Inertia.CORRECT else None
            if solution is not None:
                self._last_shift = self.shift or self._last_shift
                self._dependent_run = self._dependent_run + 1 if dependent else 0
                return solution
            if self._has_idle is None:
                idle = _idle(hessian, jacobian, diagonal, top)
                self._has_idle, diagonal = bool(idle.any()), diagonal + idle
                if self._has_idle:
                    continue
            if inertia is not Inertia.INDEFINITE and unshifted:
                dependent = True
            elif inertia is Inertia.INDEFINITE and not may_shift:
                return None
            else:
                self._fell_short = self.shift > 0
                self.shift = self._next_shift()
        return None

    def _next_shift(self) -> float:
        if self.shift == 0:
            return max(SMALLEST_SHIFT, self._last_shift / 3) if self._last_shift else FIRST_SHIFT
        unfamiliar = self._last_shift == 0 or self.shift > 1e5 * self._last_shift
        return self.shift * (100 if unfamiliar else 8)
