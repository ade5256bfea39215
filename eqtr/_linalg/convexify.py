"""Shift a KKT matrix until its Newton step is a minimiser (Waechter and Biegler 2006, 3.1)."""

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._linalg.kkt import Inertia, KKTSolver
from eqtr._types import Vector

FIRST_SHIFT = 1e-4
SMALLEST_SHIFT = 1e-20
LARGEST_SHIFT = 1e30


class Convexifier:
    """Remembers the last shifts, since the next point usually needs about the same."""

    def __init__(self, kkt: KKTSolver) -> None:
        self.kkt = kkt
        self.shift = 0.0  # of the Hessian, in the factorisation that `kkt` now holds
        self.dual_shift = 0.0
        self._last_shift = 0.0
        self._dependent_run = 0  # successive points at which the constraints were dependent

    def solve(
        self,
        hessian: Hessian,
        jacobian: SparseMatrix,
        top: Vector,
        bottom: Vector,
        *,
        diagonal: Vector | float = 0.0,
        dual_shift: float = 1e-9,
        least_shift: float = 0.0,
        softness: Vector | float = 0.0,
    ) -> tuple[Vector, Vector] | None:
        """Factor and solve. `dual_shift` is applied only if the constraints seem dependent."""
        surplus = jacobian.rows > jacobian.columns
        # After three such points, look again only now and then.
        dependent = surplus or (self._dependent_run >= 3 and self._dependent_run % 8 != 0)
        self.shift = least_shift
        while self.shift < LARGEST_SHIFT:
            self.dual_shift = dual_shift if dependent else 0.0
            shifted = diagonal + self.shift if self.shift else diagonal
            inertia = self.kkt.factor(hessian, jacobian, shifted, softness + self.dual_shift)
            unshifted = jacobian.rows > 0 and not dependent
            if inertia is Inertia.CORRECT and unshifted and self.kkt.has_rounded_pivot():
                inertia = Inertia.SINGULAR
            solution = self.kkt.solve(top, bottom) if inertia is Inertia.CORRECT else None
            if solution is not None:
                self._last_shift = self.shift or self._last_shift
                self._dependent_run = self._dependent_run + 1 if dependent else 0
                return solution
            if inertia is not Inertia.INDEFINITE and unshifted:
                dependent = True
            else:
                self.shift = self._next_shift()
        return None

    def _next_shift(self) -> float:
        if self.shift == 0:
            return max(SMALLEST_SHIFT, self._last_shift / 3) if self._last_shift else FIRST_SHIFT
        unfamiliar = self._last_shift == 0 or self.shift > 1e5 * self._last_shift
        return self.shift * (100 if unfamiliar else 8)
