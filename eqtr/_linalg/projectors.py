"""The projector's back ends, and the choice between them."""

from functools import partial

from eqtr._interruptible import run_interruptibly
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import joined
from eqtr._kernels.ldl.ldl import LDL
from eqtr._kernels.qr.augmented import AugmentedFactor
from eqtr._kernels.qr.cholesky import Cholesky
from eqtr._kernels.qr.normal_factor import NormalFactor
from eqtr._kernels.qr.projector import Projector
from eqtr._kernels.qr.qr import lower_factor
from eqtr._linalg.analysis import analyze
from eqtr._linalg.column_split import ColumnSplit, Plan, least_cost, plan_split
from eqtr._linalg.projector_costs import CHOLESKY_GAIN, ldl_cost
from eqtr._linalg.squared import SMALLEST_SHIFT, factor_with_least_shift
from eqtr._linalg.threads import thread_count

QR_SHIFT = 1e-22  # QR rounds A and not A A', so it can resolve singular values down to 1e-11
# An LDL' within either of these bounds is used without a trial projection.
SAFE_LEAK, SAFE_SHIFT = 1e-9, 1e-6
LDL_THRESHOLD = 1e-6  # stricter pivoting delays so much that factors can be several times larger
SHARP_WEIGHT, SHARP_THRESHOLD = 1e-9, 1e-3
MOST_DELAYED = 3  # times the work of a projection
QR_MARGIN = 3  # QR is the surer, so it is taken while it costs at most this many times more
LONG_QR = 1e8  # a cost from which Ctrl-C would be missed
TINY_PATTERN = 120  # rows, columns and entries; below it, LDL' has the least overhead
ILL_CONDITIONED_LEAK = 1e-3  # beyond it, each refinement gains under three digits
UNAFFORDABLE_QR = 1e9, 50  # a cost, and a multiple of the cost of staying


class _QR:
    """SuiteSparseQR of the sparse columns. Only R is kept: applying Q costs more than refining."""

    name = "qr"

    def __init__(self, pattern: SparseMatrix, plan: Plan) -> None:
        self._split, self._long = ColumnSplit(pattern, plan), plan.cost > LONG_QR

    def factorize(self, matrix: SparseMatrix, shift: float | None) -> NormalFactor:
        shift = shift or QR_SHIFT
        while True:
            call = partial(lower_factor, self._split.sparse_part(matrix, shift**0.5))
            triangle = run_interruptibly(call) if self._long else call()
            if factor := self._split.join(matrix, shift, triangle):
                return factor
            shift *= 1000


class _Cholesky:
    """The same triangle as QR's in a fraction of the time, but from the normal equations."""

    name = "cholesky"

    def __init__(self, pattern: SparseMatrix, plan: Plan) -> None:
        self._split, self.cost = ColumnSplit(pattern, plan), plan.cost / CHOLESKY_GAIN
        self._cholesky = Cholesky(self._split.pattern)

    def factorize(self, matrix: SparseMatrix, shift: float | None) -> NormalFactor:
        return factor_with_least_shift(partial(self.attempt, matrix), shift)

    def attempt(self, matrix: SparseMatrix, shift: float) -> NormalFactor | None:
        triangle = self._cholesky.lower_factor(self._split.sparse_part(matrix, shift**0.5))
        return None if triangle is None else self._split.join(matrix, shift, triangle)


class _Augmented:
    """The LDL' of [I A'; A -shift I], whose ordering deals with dense rows and columns alike."""

    name = "ldl"

    def __init__(self, pattern: SparseMatrix) -> None:
        self._analysis = analysis = analyze(None, pattern)
        self.cost = ldl_cost(analysis.size, analysis.factor_entries, analysis.operations)
        self.least_work = 2 * (analysis.factor_entries + 2 * analysis.size + pattern.count)

    def factorize(self, matrix: SparseMatrix, shift: float | None) -> NormalFactor:
        return factor_with_least_shift(partial(self.attempt, matrix), shift)

    def attempt(self, matrix: SparseMatrix, shift: float) -> NormalFactor | None:
        factor = self.weighted(matrix, shift, 1.0, LDL_THRESHOLD)
        # Loose pivoting magnifies rounding, which matters only beside small singular values.
        safe = factor is None or factor.leak < SAFE_LEAK or shift > SAFE_SHIFT
        return factor if safe or (factor is not None and factor.is_accurate()) else None

    def weighted(
        self, matrix: SparseMatrix, shift: float, weight: float, threshold: float
    ) -> NormalFactor | None:
        ldl = LDL(self._analysis, threshold, threads=thread_count())
        diagonal = joined(weight, matrix.columns, -shift / weight, matrix.rows)
        if ldl.factor(diagonal[:0], matrix.values, diagonal) != (matrix.columns, matrix.rows, 0):
            return None
        return AugmentedFactor(matrix, shift, ldl, weight)


class _Sharp:
    """The LDL' of that matrix with a small weight on I, and strict pivoting (Björck 1967).

    Its rounding acts on A, as QR's does, so it resolves as much. It serves where R would fill in.
    """

    name = "ldl"

    def __init__(self, plain: _Augmented) -> None:
        self.plain, self.cost = plain, plain.cost

    def factorize(self, matrix: SparseMatrix, shift: float | None) -> NormalFactor:
        return self.attempt(matrix, shift or QR_SHIFT) or self.plain.factorize(matrix, shift)

    def attempt(self, matrix: SparseMatrix, shift: float) -> NormalFactor | None:
        factor = self.plain.weighted(matrix, shift, SHARP_WEIGHT, SHARP_THRESHOLD)
        # Strict pivoting can delay so much that QR is cheaper after all.
        cheap = factor is not None and factor.work < MOST_DELAYED * self.plain.least_work
        return factor if factor is not None and cheap and factor.is_accurate() else None


class QRProjector(Projector):
    def analyze(self, pattern: SparseMatrix) -> None:
        self._qr = _QR(pattern, plan_split(pattern))

    def factorize(self, matrix: SparseMatrix, shift: float | None = None) -> NormalFactor:
        return self._qr.factorize(matrix, shift)


class LDLProjector(Projector):
    def analyze(self, pattern: SparseMatrix) -> None:
        self._ldl = _Augmented(pattern)

    def factorize(self, matrix: SparseMatrix, shift: float | None = None) -> NormalFactor:
        return self._ldl.factorize(matrix, shift)


class AutoProjector(Projector):
    """The cheaper of Cholesky and LDL', until a matrix is too hard for it. Then QR, or its like."""

    _current: _QR | _Cholesky | _Augmented | _Sharp

    @property
    def choice(self) -> str:
        return self._current.name

    def analyze(self, pattern: SparseMatrix) -> None:
        self._plan: Plan | None = None
        size, entries = pattern.rows + pattern.columns, pattern.values.size
        if size + entries < TINY_PATTERN:
            self._current = _Augmented(pattern)
            return
        # Analysing for LDL' takes time too, which a plan this cheap leaves no room to repay.
        plan = self._plan_within(pattern, CHOLESKY_GAIN * 2 * ldl_cost(size, entries, 0))
        if plan is None:
            self._current = _Augmented(pattern)
            plan = self._plan_within(pattern, CHOLESKY_GAIN * self._current.cost)
        if plan is not None:
            self._current = _Cholesky(pattern, plan)

    def factorize(self, matrix: SparseMatrix, shift: float | None = None) -> NormalFactor:
        current = self._current
        if shift is not None or isinstance(current, _QR):
            return current.factorize(matrix, shift)
        if not isinstance(current, _Sharp):
            factor = current.attempt(matrix, SMALLEST_SHIFT)
            if factor is not None and factor.leak < ILL_CONDITIONED_LEAK:
                return factor
            del factor
        if isinstance(current, _Augmented) and not self._plan_within(
            matrix, QR_MARGIN * current.cost
        ):
            current = _Sharp(current)
        if isinstance(current, _Sharp) and (factor := current.attempt(matrix, QR_SHIFT)):
            self._current = current
            return factor
        floor, multiple = UNAFFORDABLE_QR
        if plan := self._plan_within(matrix, max(floor, multiple * current.cost)):
            self._current = _QR(matrix, plan)
        return self._current.factorize(matrix, shift)

    def _plan_within(self, pattern: SparseMatrix, qr_cost: float) -> Plan | None:
        if self._plan is None and least_cost(pattern) <= qr_cost:
            self._plan = plan_split(pattern)
        return self._plan if self._plan is not None and self._plan.cost <= qr_cost else None


def make_projector(name: str = "auto") -> Projector:
    """A projector that has no Jacobian yet."""
    if name == "cholmod":
        from eqtr._linalg.cholmod_projector import CholmodProjector

        return CholmodProjector()
    kinds = {"auto": AutoProjector, "qr": QRProjector, "ldl": LDLProjector}
    if name not in kinds:
        raise ValueError(f'projector must be "auto", "qr", "ldl" or "cholmod", not {name!r}')
    return kinds[name]()
