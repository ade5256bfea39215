"""Sparse LDL' of a KKT matrix, with its inertia and refined solves. The loops are in loops.h."""

from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t
from libc.stdlib cimport free
from libc.string cimport memset

from eqtr._kernels.basics.common cimport check_interrupt, index_t
from eqtr._kernels.basics.span cimport Arena, empty, entries, places
from eqtr._kernels.ldl.factors cimport (
    INDEFINITE, MARGIN, MOST_THREADS, NO_MEMORY, Buffer, choose_loops, number_pivots,
)
from eqtr._kernels.ldl.symbolic cimport Analysis
from eqtr._kernels.ldl.tree cimport Tree

cdef double MIDDLE_THRESHOLD = 1e-5
cdef double LAST_THRESHOLD = 1e-2
cdef int MAX_REFINEMENTS = 10


cdef void free_buffers(Factors *factors) noexcept:
    cdef Buffer *buffers[5]
    buffers[:] = [&factors.blocks, &factors.rows, &factors.spill, &factors.dense, &factors.targets]
    for buffer in buffers:
        free(buffer.data)
        memset(buffer, 0, sizeof(Buffer))


cdef class LDL:
    """Factors [H J'; J 0] + diag(d). One instance serves one thread.

    It uses the processor's widest vectors that hold at most `lanes` numbers. Up to `threads`
    threads share the work on wide fronts, and change no digit.
    """

    def __init__(self, Analysis analysis not None, double threshold=1e-8, int lanes=8,
                 int threads=1):
        cdef index_t size = analysis.size, fronts = analysis.fronts
        cdef index_t count = analysis.hessian.count + analysis.jacobian.count
        self.analysis, self.loops, self.factored = analysis, choose_loops(lanes), False
        self.factors.layout = analysis.layout
        self.factors.threshold = min(threshold, LAST_THRESHOLD)
        self.factors.threads = max(1, min(threads, MOST_THREADS))
        self.factors.check_interrupt = check_interrupt
        cdef Arena arena = Arena()
        self.arena = arena
        self.factors.panels = arena.reals(analysis.layout.panel_entries + 2 * MARGIN) + MARGIN
        memset(self.factors.panels - MARGIN, 0, MARGIN * sizeof(double))
        memset(self.factors.panels + analysis.layout.panel_entries, 0, MARGIN * sizeof(double))
        self.factors.scale, self.factors.entries = arena.reals(size), arena.reals(count + size)
        self.factors.permuted, self.factors.residual = arena.reals(size), arena.reals(size)
        self.factors.solution, self.factors.waiting = arena.reals(size), arena.narrow(fronts)
        self.factors.searched = <unsigned char *>arena.narrow(fronts // 4 + 1)

    def __dealloc__(self):
        free_buffers(&self.factors)

    @property
    def threshold(self):
        return self.factors.threshold

    @property
    def delayed(self):
        """How many times a pivot was passed from a front to its parent."""
        return self.factors.delayed

    @property
    def late_fronts(self):
        """How many small fronts lost their quick path, because pivots were delayed to them."""
        return self.factors.late_fronts

    def tree_of_pivots(self):
        """For an analysis on which this matrix, and those like it, would delay nothing.

        The factors make room for it, so the next solve needs a new factorisation.
        """
        self.require_factors()
        cdef Analysis analysis = self.analysis
        cdef Arena work = Arena()
        cdef int32_t *pivot_at = work.narrow(analysis.size)
        cdef index_t count = number_pivots(&self.factors, pivot_at)
        cdef Tree tree = Tree.__new__(Tree)
        self.factored = False
        free_buffers(&self.factors)
        tree.plant(analysis.hessian, analysis.jacobian, analysis.layout.position, pivot_at, count)
        return tree

    cpdef tuple factor(self, hessian, jacobian, diagonal, bint may_stop=False):
        """Factor from the values on the analysed patterns, and return the inertia (+, -, 0).

        A matrix with an entry that is not finite is reported as all zero.

        `may_stop` needs a diagonal that is not positive in the constraints' rows. Once the pivots
        prove a negative curvature on the null space, `stopped` is set, and no inertia is counted.
        A solve then finishes the factorisation first.
        """
        cdef const double *lower = entries(hessian, self.analysis.hessian.count)
        cdef const double *rows = entries(jacobian, self.analysis.jacobian.count)
        cdef const double *added = entries(diagonal, self.analysis.size)
        self.factored = self.stopped = False
        self.positive, self.negative, self.zero = 0, 0, self.analysis.size
        with nogil:
            if self.loops.equilibrate(&self.factors, lower, rows, added):
                self.decompose(may_stop)
        return self.positive, self.negative, self.zero

    def finish(self):
        """Complete a factorisation that has stopped."""
        if self.stopped:
            with nogil:
                self.decompose(False)

    def stabilize(self):
        """Factor again with a stricter pivot threshold, which stays. False if there is none."""
        cdef double threshold = self.factors.threshold
        if threshold >= LAST_THRESHOLD or not (self.factored or self.stopped):
            return False
        threshold = MIDDLE_THRESHOLD if threshold < MIDDLE_THRESHOLD else LAST_THRESHOLD
        self.factors.threshold = threshold
        with nogil:
            self.decompose(False)
        return True

    cpdef double least_pivot(self) except? -1:
        """The size of the least nonzero pivot's whole column, after equilibration.

        A pivot that is small beside its column comes from loose pivoting, not from dependence.
        """
        if self.stopped:
            self.finish()
        return self.factors.least_column if self.factored else INFINITY

    def log_determinant(self):
        """The logarithm of the determinant's magnitude."""
        self.require_factors()
        cdef index_t i
        cdef double total = self.loops.log_determinant(&self.factors)
        for i in range(self.analysis.size):
            total -= 2 * log(self.factors.scale[i])
        return total

    cpdef tuple solve(self, top, bottom, double goal=1e-14):
        """Both parts of the solution, and its backward error after refining towards `goal`."""
        cdef index_t n = self.analysis.variables, m = self.analysis.size - n
        cdef const double *upper = entries(top, n)
        cdef const double *lower = entries(bottom, m)
        cdef double error
        self.require_factors()
        primal, dual = empty(n), empty(m)
        cdef double *primal_entries = places(primal, n)
        cdef double *dual_entries = places(dual, m)
        with nogil:
            error = self.solve_into(upper, lower, primal_entries, dual_entries, goal)
        return primal, dual, error

    cdef int require_factors(self) except -1:
        if self.stopped:
            self.finish()
        if not self.factored:
            raise ValueError("there is no factorisation to solve with")
        return 0

    cdef int decompose(self, bint may_stop) except -1 nogil:
        self.factored = self.stopped = False
        cdef int outcome = self.loops.decompose(&self.factors, may_stop)
        if outcome == NO_MEMORY:
            with gil:
                raise MemoryError(
                    f"the KKT factorisation could not get {self.factors.refused >> 20} MB")
        if outcome == INDEFINITE:
            self.stopped = True
            return 0
        self.negative, self.zero = self.factors.negative, self.factors.zero
        self.positive = self.analysis.size - self.negative - self.zero
        self.factor_entries = self.factors.layout.panel_entries + self.factors.spilled
        self.factored = True
        return 0

    cdef double solve_into(self, const double *top, const double *bottom, double *primal,
                           double *dual, double goal) except -1 nogil:
        """Solve and refine, with no checks. An infinite goal skips the residual."""
        cdef index_t i, _step, size = self.analysis.size, n = self.analysis.variables
        cdef const int32_t *position = self.factors.layout.position
        cdef const double *scale = self.factors.scale
        cdef double *permuted = self.factors.permuted
        cdef double *solution = self.factors.solution
        cdef double error = 0, previous, value
        for i in range(n):
            permuted[position[i]] = scale[i] * top[i]
        for i in range(n, size):
            permuted[position[i]] = scale[i] * bottom[i - n]
        self.loops.substitute(&self.factors)
        for i in range(size):
            solution[i] = permuted[position[i]]
        if goal < INFINITY:
            error = self.loops.residual(&self.factors, top, bottom)
        for _step in range(MAX_REFINEMENTS):
            if error <= goal or error == INFINITY:
                break
            if self.factor_entries > 5000000:
                check_interrupt()
            for i in range(size):
                permuted[position[i]] = self.factors.residual[i]
            self.loops.substitute(&self.factors)
            for i in range(size):  # `permuted` keeps the old solution, in case it is better
                value = solution[i]
                solution[i] = value + permuted[position[i]]
                permuted[position[i]] = value
            previous, error = error, self.loops.residual(&self.factors, top, bottom)
            if error >= previous:
                for i in range(size):
                    solution[i] = permuted[position[i]]
                error = previous
            if error > 0.5 * previous:
                break
        for i in range(n):
            primal[i] = scale[i] * solution[i]
        for i in range(n, size):
            dual[i - n] = scale[i] * solution[i]
        return error
