"""Newton systems [H + diag(d), J'; J, -diag(e)], with their inertia."""

import weakref
from collections.abc import Sequence
from enum import Enum
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from eqtr._interruptible import Deadline
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix, empty_matrix
from eqtr._kernels.basics.vectors import joined, times
from eqtr._kernels.ldl.ldl import LDL
from eqtr._kernels.ldl.symbolic import Analysis
from eqtr._kernels.ldl.tree import Tree
from eqtr._linalg.analysis import FactorSlot, analyze
from eqtr._linalg.reanalysis import Reanalysis
from eqtr._linalg.threads import thread_count
from eqtr._types import Vector

if TYPE_CHECKING:
    from eqtr._kernels.qr.projector import Projector

FIRST_THRESHOLD = 1e-8  # for pivots; it delays almost nothing, and every solve is checked
ACCURATE = 1e-10  # a backward error above this calls for stricter pivoting
USABLE = 1e-6  # and one that stays above this means that the matrix is singular
ROUNDED_PIVOT, SURE_PIVOT = 1e-14, 1e-10
KEPT_ANALYSES = 4
WIDE_FRONT = 128  # rows; no narrower one is worth a thread
LARGE_FACTOR = 4e6  # entries and rows; a solve keeps only one such factorisation at a time


class Inertia(Enum):
    CORRECT = "positive definite on the null space of the Jacobian"
    INDEFINITE = "negative curvature on that null space"
    SINGULAR = "dependent constraints, or a flat direction"


def _is_large(analysis: Analysis) -> bool:
    return analysis.factor_entries + analysis.size > LARGE_FACTOR


class LinearAlgebra:
    """Makes the linear solvers of one solve, which share their analyses and their clock."""

    def __init__(
        self,
        analyses: Sequence[Analysis] = (),
        projector_name: str = "auto",
        may_factor: bool = True,
    ) -> None:
        self.analyses, self._projector_name = list(analyses), projector_name
        self.may_factor = may_factor  # the KKT matrix; or else steps come from CG
        self.kkt_seconds, self.factorizations = 0.0, 0
        self.deadline = Deadline()
        self.strict_pivots = False  # of small pivots, once the steps have led to a saddle point
        self._reanalyses: list[Reanalysis] = []
        self._projector: Projector | None = None
        self._large_factors: weakref.ref[FactorSlot] | None = None

    def kkt_solver(self) -> "KKTSolver":
        return KKTSolver(self)

    def projector(self) -> "Projector":
        """The solve's one projector: factor it before each use at a new point."""
        if self._projector is None:
            from eqtr._linalg.projectors import make_projector

            self._projector = make_projector(self._projector_name)
            self._projector.deadline = self.deadline
        return self._projector

    def reanalysis(self, hessian: SparseMatrix, jacobian: SparseMatrix) -> Reanalysis:
        """The analyses of this pattern."""
        for reanalysis in self._reanalyses:
            if reanalysis.analysis.fits(hessian, jacobian):
                return reanalysis
        known = [each for each in self.analyses if each.fits(hessian, jacobian)]
        if not known:
            known = [analyze(hessian, jacobian)]
            self.analyses = known + self.analyses[: KEPT_ANALYSES - 1]
        self._reanalyses = [Reanalysis(known[0]), *self._reanalyses[: KEPT_ANALYSES - 1]]
        return self._reanalyses[0]

    def make_room(self, slot: FactorSlot) -> None:
        """Free the other solver's large factors. It makes them again if it needs them."""
        from eqtr._kernels.basics.heap import return_free_pages

        if other := self._large_factors and self._large_factors():
            other.release()
        return_free_pages()
        self._large_factors = weakref.ref(slot)

    @property
    def seconds(self) -> float:
        return self.kkt_seconds + (self._projector.factor_seconds if self._projector else 0.0)


class KKTSolver:
    """The sparse part is factorised; a quasi-Newton term is added by Woodbury's formula."""

    def __init__(self, algebra: LinearAlgebra) -> None:
        self._algebra = algebra
        self._slot = FactorSlot(FIRST_THRESHOLD)
        self._matrix: tuple[SparseMatrix, SparseMatrix, Vector] | None = None
        self._no_hessian: SparseMatrix | None = None
        self._basis: Vector | None = None
        self._rows = 0
        self._least_pivot: float = np.inf  # of factors that were set aside; zero if not known
        self._hessian: Hessian | None = None

    def factor(
        self,
        hessian: Hessian,
        jacobian: SparseMatrix,
        diagonal: Vector | float = 0.0,
        dual_diagonal: Vector | float = 0.0,
    ) -> Inertia:
        """`dual_diagonal` is e >= 0. The Hessian may not have a `product` part."""
        self._algebra.deadline.heed()
        started = perf_counter()
        n = jacobian.columns
        top = diagonal if hessian.diagonal is None else hessian.diagonal + diagonal
        soft = dual_diagonal
        bottom = -soft if isinstance(soft, (float, int)) else times(-1, soft)
        added = joined(top, n, bottom, jacobian.rows)
        lower = hessian.lower or self._empty(n)
        if self._slot.ldl is not None and not self._slot.ldl.analysis.fits(lower, jacobian):
            self._slot.ldl, self._slot.threshold = None, FIRST_THRESHOLD
        if self._slot.ldl is not None:
            self._follow(self._reanalysis.review(self._slot.ldl))
        self._matrix, self._hessian, self._rows = (lower, jacobian, added), hessian, jacobian.rows
        # It may stop early, unless a low-rank term could make up for a negative curvature.
        inertia = self._inertia(self._decompose(may_stop=hessian.basis is None))
        self._algebra.kkt_seconds += perf_counter() - started
        return inertia

    def solve(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector] | None:
        """The solution, or None if the matrix turns out to be singular or of other inertia."""
        ldl = self._factors()
        primal, dual, error = ldl.solve(top, bottom)
        while error > ACCURATE:
            started, before = perf_counter(), (ldl.negative, ldl.zero)
            stricter = ldl.stabilize()
            self._algebra.kkt_seconds += perf_counter() - started
            if not stricter:
                break
            if (ldl.negative, ldl.zero) != before or self._inertia(ldl) is Inertia.SINGULAR:
                return None
            primal, dual, error = ldl.solve(top, bottom)
        if error > USABLE:
            return None
        if self._basis is not None:
            amounts = self._inverse_capacitance @ (self._basis @ primal)
            primal -= amounts @ self._solved_primal
            dual -= amounts @ self._solved_dual
        return primal, dual

    def has_rounded_pivot(self, strict: bool = False) -> bool:
        """Whether a pivot may be the rounded zero of a dependent constraint.

        Its sign can then hide a negative curvature. With `strict`, any doubt counts.
        """
        size = SURE_PIVOT if strict or self._algebra.strict_pivots else ROUNDED_PIVOT
        return (self._factors().least_pivot() if self._matrix else self._least_pivot) < size

    def free_factors(self) -> None:
        """Free the factors, if they are large. A solve would make them again."""
        ldl = self._slot.ldl
        if ldl is not None and _is_large(ldl.analysis):
            self._least_pivot = 0.0 if ldl.stopped else ldl.least_pivot()
            tree, ldl = self._reanalysis.review(ldl), None
            self._slot.release()
            self._follow(tree)

    def free_matrix(self) -> None:
        """Nothing more will be solved with this matrix, so a large one is let go as well."""
        self.free_factors()
        if self._slot.ldl is None:
            self._matrix = self._hessian = None

    def _follow(self, tree: Tree | None) -> None:
        """A restart gets the first analysis, unless that is too large to keep as well."""
        if tree is None:
            return
        self._slot.release()
        analyses, old = self._algebra.analyses, self._reanalysis.analysis
        self._reanalysis.analysis = new = Analysis(tree)
        if _is_large(old) and old in analyses:
            analyses[analyses.index(old)] = new

    def _factors(self) -> LDL:
        return self._decompose() if self._slot.ldl is None else self._slot.ldl

    def _decompose(self, may_stop: bool = False) -> LDL:
        assert self._matrix is not None
        lower, jacobian, added = self._matrix
        if self._slot.ldl is None:
            self._reanalysis = self._algebra.reanalysis(lower, jacobian)
            analysis = self._reanalysis.analysis
            if _is_large(analysis):
                self._algebra.make_room(self._slot)
            threads = thread_count() if analysis.widest >= WIDE_FRONT else 1
            self._slot.ldl = LDL(analysis, self._slot.threshold, threads=threads)
        self._algebra.factorizations += 1
        self._least_pivot = 0.0
        self._slot.ldl.factor(lower.values, jacobian.values, added, may_stop)
        return self._slot.ldl

    def _empty(self, n: int) -> SparseMatrix:
        if self._no_hessian is None or self._no_hessian.rows != n:
            self._no_hessian = empty_matrix(n, n)
        return self._no_hessian

    def _inertia(self, ldl: LDL) -> Inertia:
        self._basis, negative = None, ldl.negative
        if ldl.stopped:
            return Inertia.INDEFINITE
        if ldl.zero:
            return Inertia.INDEFINITE if negative > self._rows else Inertia.SINGULAR
        assert self._hessian is not None
        basis, weights = self._hessian.basis, self._hessian.weights
        if basis is not None and weights is not None and weights.size:
            more = self._add_low_rank(ldl, basis, weights)
            if more is None:
                return Inertia.SINGULAR
            negative += more
        if negative == self._rows:
            return Inertia.CORRECT
        return Inertia.INDEFINITE if negative > self._rows else Inertia.SINGULAR

    def _add_low_rank(self, ldl: LDL, basis: Vector, weights: Vector) -> int | None:
        """Prepare Woodbury's formula. Returns the negative eigenvalues added; None if singular."""
        nothing = np.zeros(self._rows)
        solved = [ldl.solve(row, nothing) for row in basis]
        self._solved_primal = np.array([each[0] for each in solved])
        self._solved_dual = np.array([each[1] for each in solved])
        root = np.sqrt(abs(weights))
        capacitance = root[:, None] * (basis @ self._solved_primal.T) * root
        capacitance += np.diag(np.where(weights < 0, -1.0, 1.0))
        if not np.isfinite(capacitance).all():
            return None
        values, vectors = np.linalg.eigh(capacitance)
        if abs(values).min() < 1e-15:
            return None
        vectors *= root[:, None]
        self._basis, self._inverse_capacitance = basis, (vectors / values) @ vectors.T
        # Haynsworth's inertia formula, applied both ways to the bordered matrix.
        return int((values > 0).sum() - (weights >= 0).sum())
