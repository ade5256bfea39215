"""The optimality conditions at one point, measured so that no choice of units shows in them.

docs/statuses.md defines each measure. A *stake* is a slope of the objective times a length.
Where the surroundings are not known, an error is the largest that any could make it.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.stdint cimport int32_t

from eqtr._kernels.basics.common cimport index_t, require_length
from eqtr._kernels.basics.span cimport (
    Arena, borrow, empty, entries, entries_or_null, places, zeros,
)
from eqtr._kernels.basics.sparse cimport SparseMatrix

cdef double DEPTH = 1e-3  # the least size of a variable, over the distance that it has come
cdef double LEAST_DIGIT = 1e-10  # and over its magnitude
cdef double UNMOVED = 1e-5  # and, if it starts at zero, over its first estimate,
cdef double LARGEST_GUESS = 1e3  # which is trusted only so far; a lower one tightens the check
cdef double FINEST = 1e-2  # of the first estimate: the most that differences may add to a size
cdef double ROUNDING = 1e-13  # of a value, with a margin for the sums that make it
cdef double LEAST_SHARE = 1e-7  # of the largest stake, below which a stake counts as none
cdef double CANCELLATION = 1e-15  # the rounding of a short sum such as J'y, over its terms
cdef double MOST_CANCELLED = 1e3  # the largest stake grows by at most this, to allow for that
cdef double CURVED = 1e-2  # the share of its size over which curvature counts
cdef double DWARFED = 1e10  # multipliers' terms this far above the stakes leave only rounding
cdef double FAR = 1e7  # times its first estimate: a variable that has come so far has run out
cdef double BLURRED = 1e-3  # of the objective's size: the most that its rounding may then hide
cdef double PLAIN = 1e-5  # of a row's cap: a violation this large is not lightly called rounding
cdef double GROWTH = 10  # of a stake, beyond the objective's first size and its change
cdef double SINGULAR = 6  # curvature this far above the slope's change lasts only a short way
cdef double TRACE = 1e-7  # of the least stake, down to which such a variable is followed
cdef double START_SHARE = 1e-4  # of the objective's first size, that the rough measure keeps


cdef inline double room(double force, double value, double lower, double upper) noexcept nogil:
    """A positive multiplier presses on the upper limit, a negative one on the lower."""
    return max(0.0, upper - value if force > 0 else value - lower)


cdef inline double ratio(double error, double scale) noexcept nogil:
    """At most one. No error on no scale is none."""
    return 0.0 if error <= 0 else error / scale if error < scale else 1.0


@cython.final
@cython.no_gc
cdef class Errors:
    """What `Conditions.measure` found. The arrays are in the user's units and order."""

    @staticmethod
    def undefined(index_t size):
        cdef Errors errors = Errors()
        errors.bound_multipliers = zeros(size)
        errors.violation = errors.relative_violation = errors.optimality = errors.worst = NAN
        return errors

    def unresolved(self):
        self.resolution = INFINITY
        return self


cdef struct Tally:  # the work of one variable, kept together since rows visit it at random
    double size, magnitude, slope, forces


@cython.final
cdef class Conditions:
    """The limits of one problem, its start, and the first estimate of its sizes."""

    cdef object arrays  # own what the pointers borrow
    cdef index_t n, m
    cdef const double *lower
    cdef const double *upper
    cdef const double *constraint_lower
    cdef const double *constraint_upper
    cdef const double *origin
    cdef const double *estimate
    cdef const double *row_estimate
    cdef const double *size_caps
    cdef const double *row_caps
    cdef double sign, objective_estimate, objective_cap, tolerance, rounding
    # These last for one `measure`.
    cdef const double *around
    cdef Tally *tally
    cdef double *reach
    cdef double *terms
    cdef double *bend
    cdef double *stiffness
    cdef double *noise
    cdef double *row_size
    cdef double *row_reach
    cdef double *row_noise
    cdef double rough_stake, stake_cap, least_stake, largest_force

    def __init__(self, bounds, limits, double sign, origin, estimates, caps, double tolerance):
        """`estimates` are the first sizes of the variables, the rows and the objective. `caps`
        are the user's, or None."""
        cdef index_t n = borrow(origin).size, m = borrow(caps[1]).size
        self.arrays, self.n, self.m = (*bounds, *limits, origin, *estimates, *caps), n, m
        self.lower, self.upper = entries(bounds[0], n), entries(bounds[1], n)
        self.constraint_lower, self.constraint_upper = entries(limits[0], m), entries(limits[1], m)
        self.origin, self.estimate = entries(origin, n), entries(estimates[0], n)
        self.size_caps, self.row_caps = entries_or_null(caps[0], n), entries(caps[1], m)
        self.row_estimate, self.objective_estimate = entries(estimates[1], m), estimates[2]
        self.objective_cap = INFINITY if caps[2] is None else caps[2]
        self.sign, self.tolerance, self.rounding = sign, tolerance, min(ROUNDING, tolerance)

    def measure(self, variables, double change, values, slopes, SparseMatrix jacobian not None,
                forces, SparseMatrix hessian=None, double weight=1, around=None, doubts=None,
                finest=None):
        """The constraints have these `values`, the objective these `slopes`, and the multipliers
        are `forces`. `change` is the objective's since the start.

        `hessian` is the lower triangle of `weight` times the Lagrangian's. `around` is a
        `slope_table` of the surroundings.

        With differences, `doubts` bound the error of the Lagrangian's gradient, and `finest` are
        the least sizes that their steps can resolve.
        """
        cdef index_t j, n = self.n, m = self.m
        cdef const double *x = entries(variables, n)
        cdef const double *gradient = entries(slopes, n)
        cdef const double *constraints = entries(values, m)
        cdef const double *multipliers = entries(forces, m)
        cdef const double *doubt = entries_or_null(doubts, n)
        require_length(jacobian.columns, n)
        require_length(jacobian.rows, m)
        if hessian is not None:
            require_length(hessian.rows, n)
            require_length(hessian.columns, n)
        cdef Errors errors = Errors.__new__(Errors)
        errors.bound_multipliers, errors.row_sizes = empty(n), empty(m)
        errors.sizes, errors.reach = empty(n), empty(n)
        cdef double *slope = places(errors.bound_multipliers, n)
        cdef double *size = places(errors.sizes, n)
        self.reach = places(errors.reach, n)
        # In pieces that the allocator can reuse: one long array would be mapped anew each time.
        cdef Arena work = Arena()
        self.around, self.row_size = entries_or_null(around, 2 * n + m), places(errors.row_sizes, m)
        self.terms, self.stiffness, self.noise = work.reals(n), work.reals(n), work.reals(n)
        self.tally, self.bend = <Tally *>work.reals(4 * n), work.reals(n) if doubt else NULL
        self.row_reach, self.row_noise = work.reals(m), work.reals(m)
        # Variables that run far out swell the stakes, even where those cancel.
        self.stake_cap = GROWTH * max(self.objective_estimate, fabs(change))
        self.stake_cap = min(self.stake_cap, self.objective_cap)
        self.find_sizes(x, entries_or_null(finest, n), size, self.reach)
        for j in range(n):
            self.tally[j] = Tally(size[j], fabs(x[j]), -gradient[j], 0)
        cdef double excused = self.measure_violation(errors, constraints, jacobian, multipliers)
        if excused > 0 and excused > PLAIN * self.pull(x, change, constraints, jacobian):
            errors.relative_violation = max(errors.relative_violation, min(1.0, excused))
        self.gather_curvature(hessian, 1 / weight)
        self.gather_terms(errors, x, gradient)
        self.measure_variables(errors, x, doubt, slope)
        self.measure_rows(errors, constraints, jacobian, multipliers)
        if self.largest_force > DWARFED * errors.largest_stake and (
            errors.largest_stake > 0 or not self.around
        ):
            errors.optimality = 1
        if errors.optimality < 1 and self.is_blurred(x, gradient, change):
            errors.optimality = 1
        errors.worst = max(errors.relative_violation, errors.optimality)
        errors.rough = max(errors.rough_violation, errors.rough_optimality)
        return errors

    cdef bint is_blurred(self, const double *x, const double *gradient,
                         double change) noexcept nogil:
        """Whether a variable has run out so far that the allowance for rounding passes anything."""
        cdef index_t j
        cdef double most = BLURRED / ROUNDING * max(self.objective_estimate, fabs(change))
        for j in range(self.n):
            if fabs(gradient[j] * x[j]) > most and self.reach[j] > FAR * self.estimate[j]:
                return True
        return False

    cdef double pull(self, const double *x, double change, const double *constraints,
                     SparseMatrix jacobian) noexcept nogil:
        """How many first sizes the way from the start is worth to the objective or an active row.

        Variables that drift where nothing changes can bring any violation down to rounding.
        """
        cdef index_t i, j, k
        cdef double moved, gap, most = fabs(change) / self.objective_estimate
        for i in range(self.m):
            moved = 0
            for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
                j = jacobian.column_of[k]
                moved += jacobian.entries[k] * (x[j] - self.origin[j])
            gap = min(constraints[i] - self.constraint_lower[i],
                      self.constraint_upper[i] - constraints[i])
            # Less its own rounding, which drift also swells.
            moved = fabs(moved) - self.row_noise[i]
            if fabs(gap) < DEPTH * moved:
                most = max(most, moved / self.row_estimate[i])
        return most

    cdef void find_sizes(self, const double *x, const double *finest, double *sizes,
                         double *reach) noexcept nogil:
        """The distance come, which no shift changes; or the magnitude, if the start was far."""
        cdef index_t j
        cdef double come, size, width, estimate
        for j in range(self.n):
            come, width = fabs(x[j] - self.origin[j]), self.upper[j] - self.lower[j]
            size, estimate = min(come, max(fabs(x[j]), DEPTH * come)), self.estimate[j]
            size = max(size, UNMOVED * min(estimate, LARGEST_GUESS) * (self.origin[j] == 0))
            if finest:
                size = max(size, min(finest[j], FINEST * estimate))
            if self.size_caps:
                size = min(size, self.size_caps[j])
            sizes[j] = size = min(width, max(size, LEAST_DIGIT * fabs(x[j])))
            reach[j] = min(width, max(size, come, estimate))

    cdef double measure_violation(self, Errors errors, const double *constraints,
                                  SparseMatrix jacobian, const double *multipliers) noexcept nogil:
        """The same pass over the Jacobian gives -(gradient + J'y), and the terms of J'y.

        Returns the largest plain violation that only rounding explains, over its row's cap.
        """
        cdef const int32_t *column = jacobian.column_of
        cdef const double *value = jacobian.entries
        cdef Tally *tally = self.tally
        cdef Tally *own
        cdef index_t i, k, count
        cdef double entry, size, reach, terms, nearest, excess, multiplier, squares = 1
        cdef double largest = 0, relative = 0, rough = 0, force = 0, possible_force = 0
        cdef double per_tolerance = 1 / self.tolerance, excused = 0
        for i in range(self.m):
            size, reach, terms, multiplier = 0, 0, 0, multipliers[i]
            for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
                own, entry = tally + column[k], fabs(value[k])
                own.slope -= value[k] * multiplier
                if own.size > 0:
                    own.forces += entry * fabs(multiplier)
                    size = max(size, entry * own.size)
                    reach += entry * self.reach[column[k]]
                    terms += entry * own.magnitude
            if self.around:
                size = max(size, CURVED * self.around[2 * self.n + i])
            size = min(size, self.row_caps[i])
            nearest = min(max(constraints[i], self.constraint_lower[i]), self.constraint_upper[i])
            terms = max(terms, fabs(nearest))
            self.row_noise[i] = self.rounding * terms
            self.row_size[i] = size = max(size, self.row_noise[i] * per_tolerance)
            force = max(force, fabs(multiplier) * size)
            possible_force = max(possible_force, fabs(multiplier) * self.row_caps[i])
            self.row_reach[i] = reach = max(size, reach)
            excess = fabs(constraints[i] - nearest)
            if excess > largest:  # scaled, so that no square overflows
                squares, largest = 1 + squares * (largest / excess) ** 2, excess
            elif excess > 0:
                squares += (excess / largest) ** 2
            # Far out, the margin would cover even rows that contradict each other.
            if size > self.row_caps[i] and excess > PLAIN * self.row_caps[i]:
                count = jacobian.row_start[i + 1] - jacobian.row_start[i]
                if excess > CANCELLATION * sqrt(count) * terms:
                    size = self.row_caps[i]
                else:
                    excused = max(excused, excess / self.row_caps[i])
            if excess > relative * size:
                relative = ratio(excess, size)
            if excess > rough * (reach + excess):
                rough = excess / (reach + excess)
        errors.violation, errors.violation_norm = largest, largest * sqrt(squares)
        errors.relative_violation, errors.rough_violation = relative, rough
        errors.largest_force = force
        self.largest_force = force if self.around else max(force, possible_force)
        return excused

    cdef void gather_curvature(self, SparseMatrix hessian, double factor) noexcept nogil:
        """The Hessian's terms over the sizes, and over the magnitudes, which set its rounding."""
        cdef const Tally *tally = self.tally
        cdef double *terms = self.terms
        cdef double *noise = self.noise
        cdef index_t i, j, k
        cdef double entry, own_terms, own_noise, diagonal
        for i in range(self.n):
            terms[i] = noise[i] = self.stiffness[i] = 0
        for i in range(self.n if hessian is not None else 0):
            own_terms = own_noise = diagonal = 0
            for k in range(hessian.row_start[i], hessian.row_start[i + 1]):
                j, entry = hessian.column_of[k], factor * fabs(hessian.entries[k])
                if not entry < INFINITY:
                    continue
                own_terms += entry * tally[j].size
                own_noise += entry * tally[j].magnitude
                if j == i:
                    diagonal = entry
                else:
                    terms[j] += entry * tally[i].size
                    noise[j] += entry * tally[i].magnitude
            terms[i], noise[i] = terms[i] + own_terms, noise[i] + own_noise
            self.stiffness[i] = diagonal

    cdef void gather_terms(self, Errors errors, const double *x,
                           const double *gradient) noexcept nogil:
        """Each variable's own terms, and the range of the stakes."""
        cdef const double *around = self.around
        cdef index_t j, n = self.n
        cdef Tally tally
        cdef double own, gap, terms, bend, change = 0, free = 0
        cdef double least = INFINITY, digits = INFINITY
        cdef double rough = START_SHARE * self.objective_estimate, largest = 0
        cdef double finest = self.rounding / self.tolerance
        for j in range(n if around else 0):
            if self.tally[j].size > 0:
                digits = min(digits, fabs(x[j]) / self.tally[j].size)
        for j in range(n):
            tally = self.tally[j]
            if tally.size == 0:
                continue
            own, terms = fabs(gradient[j]), self.terms[j]
            gap = min(x[j] - self.lower[j], self.upper[j] - x[j])
            if around:
                own, change = own + CURVED * around[j], around[n + j]
                self.noise[j] = max(self.noise[j], digits * change)
                terms = max(terms, change)
            if gap < tally.size and self.stiffness[j] * tally.size > SINGULAR * change:
                bend = change
                terms = change if around else terms
            else:
                bend, self.stiffness[j] = terms, 0
            if self.bend:
                self.bend[j] = bend
            rough = max(rough, own * self.reach[j])
            largest = max(largest, min(own * tally.size, self.stake_cap),
                          finest * fabs(gradient[j] * x[j]))
            free = max(free, own * min(gap, tally.size))
            if own > 0:
                least = min(least, (own + CURVED * terms) * self.reach[j])
            self.terms[j] = CURVED * bend + (fabs(gradient[j]) + tally.forces)
        self.rough_stake, errors.largest_stake = rough, largest
        errors.least_stake = min(max(least, LEAST_SHARE * free), largest)
        self.least_stake = errors.least_stake if around else min(LEAST_SHARE * free, largest)

    cdef void measure_variables(self, Errors errors, const double *x, const double *doubt,
                                double *bound_multipliers) noexcept nogil:
        """Also leaves a bound multiplier only where a bound is near."""
        cdef index_t j
        cdef Tally tally
        cdef double slope, gap, terms, length, least, scale, share, own, whole, reach
        cdef double worst = 0, worst_own = 0, rough = 0, largest = errors.largest_stake
        cdef double cancelled = CANCELLATION / self.tolerance
        for j in range(self.n):
            tally, terms = self.tally[j], self.terms[j]
            bound_multipliers[j], slope = tally.slope, fabs(tally.slope)
            if self.upper[j] - self.lower[j] <= LEAST_DIGIT * tally.magnitude:  # as good as fixed
                continue
            if not isfinite(slope + terms):
                worst = worst_own = rough = INFINITY
                continue
            gap = room(self.sign * tally.slope, x[j], self.lower[j], self.upper[j])
            gap -= CANCELLATION * tally.magnitude
            if gap >= self.reach[j]:
                bound_multipliers[j] = 0
            slope -= min(0.1 * self.rounding * self.noise[j], 1e-3 * terms)
            reach = min(gap, self.reach[j])
            if not doubt and (gap <= 0 or min(worst, worst_own) >= 1):  # nothing else can change
                rough = max(rough, max(slope, 0.0) * reach)
                continue
            # Where the slope changes fast, as that of x log x near zero, a small gap is not none.
            length, least = tally.size, self.least_stake
            if self.stiffness[j] > 0:
                length, least = min(length, terms / self.stiffness[j]), TRACE * least
            scale = min(max(cancelled * tally.forces * tally.size, largest),
                        MOST_CANCELLED * largest)
            # Each measure is in proportion to the slope.
            own = whole = 0
            if gap > 0:
                own = min(ratio(gap, length) / terms if terms > 0 else INFINITY, reach / least)
                # Huge multipliers would swell a variable's own terms, and hide its error.
                whole = max(own, min(gap, tally.size) / scale, reach / max(scale, self.rough_stake))
            if doubt and doubt[j] > 0:
                if slope > 2 * doubt[j]:
                    share = whole
                else:  # the slope's sign is in doubt too
                    share = min(1 / terms, self.reach[j] / self.least_stake)
                    share = max(share, tally.size / scale)
                if self.bend[j] > 0:  # against the whole of the curvature
                    share *= terms / (terms + self.bend[j])
                errors.resolution = max(errors.resolution, min(1.0, doubt[j] * share))
                slope -= doubt[j]
            if slope > 0:
                worst_own = max(worst_own, min(1.0, slope * own))
                worst, rough = max(worst, min(1.0, slope * whole)), max(rough, slope * reach)
        errors.optimality, errors.own_optimality = worst, worst_own
        errors.rough_optimality = rough / self.rough_stake if rough else 0

    cdef void measure_rows(self, Errors errors, const double *constraints,
                           SparseMatrix jacobian, const double *multipliers) noexcept nogil:
        """A multiplier that matters to some variable needs its constraint at the limit."""
        cdef index_t i, j, k
        cdef double force, gap, influence, reach, own
        for i in range(self.m):
            force = fabs(multipliers[i])
            if not isfinite(force):
                errors.optimality = errors.own_optimality = errors.rough_optimality = INFINITY
            if not force > 0 or self.constraint_lower[i] == self.constraint_upper[i]:
                continue
            gap = room(self.sign * multipliers[i], constraints[i], self.constraint_lower[i],
                       self.constraint_upper[i]) - self.row_noise[i]
            reach = self.row_reach[i]
            errors.rough_optimality = max(
                errors.rough_optimality, force * min(gap, reach) / self.rough_stake)
            if not self.around:
                reach = max(reach, self.row_caps[i])
            errors.optimality = max(errors.optimality, ratio(
                force * (gap if gap < INFINITY else reach), errors.largest_stake))
            own = ratio(force * min(gap, reach), self.least_stake)
            own = min(own, ratio(gap, self.row_size[i]))
            if own <= errors.own_optimality:  # and no influence is above one
                continue
            influence = 0
            for k in range(jacobian.row_start[i], jacobian.row_start[i + 1]):
                j = jacobian.column_of[k]
                if self.tally[j].size > 0:
                    influence = max(
                        influence, ratio(force * fabs(jacobian.entries[k]), self.terms[j]))
            own = min(own, influence * ratio(gap, self.row_size[i]))
            errors.own_optimality = max(errors.own_optimality, own)
            errors.optimality = max(errors.optimality, own)
