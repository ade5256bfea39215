"""The vector work of one barrier iteration, fused into single passes over the bounds."""

from libc.math cimport INFINITY, fabs, log
from libc.string cimport memcpy

from eqtr._kernels.basics.common cimport index_t, require_length
from eqtr._kernels.basics.span cimport (
    Arena, borrow, copy_of, empty, empty_mask, empty_wide, entries, entries_or_null, flags, places,
    zeros,
)

cdef double DAMPING = 1e-5  # a linear term that keeps a one-sided barrier bounded below
cdef double DUAL_SPREAD = 1e10  # how far a bound's multiplier may stray from barrier / gap
cdef double CENTRAL = 10  # a gap * dual within this factor of the weight needs no centring


cpdef double longer(double length) noexcept:
    """What a centring correction aims at."""
    return min(1.0, 1.5 * length + 0.2)


cdef class Box:
    """The finite bounds of the variables, as one list.

    Each bound has a gap and a multiplier. The gaps are variables in their own right, the slacks
    of Byrd, Gilbert and Nocedal, so that a gap far below its bound's rounding keeps its digits.
    """

    def __init__(self, lower, upper):
        cdef index_t j, k = 0
        cdef double side, limit
        self.size, self.count, self.arena = borrow(lower).size, 0, Arena()
        self.lower, self.upper = entries(lower, self.size), entries(upper, self.size)
        self.arena.arrays += [lower, upper]
        for j in range(self.size):
            self.count += (self.lower[j] > -INFINITY) + (self.upper[j] < INFINITY)
        self.index = empty_wide(self.count)
        self.sign, self.bound = empty(self.count), empty(self.count)
        self.variable = <index_t *>self.arena.keep(self.index)
        self.side, self.limit = places(self.sign, self.count), places(self.bound, self.count)
        self.damping = self.arena.reals(self.count)
        for j in range(self.size):
            for side in (1.0, -1.0):
                limit = self.lower[j] if side > 0 else self.upper[j]
                if side * limit > -INFINITY:
                    self.variable[k], self.side[k], self.limit[k] = j, side, limit
                    self.damping[k] = DAMPING if self.upper[j] - self.lower[j] == INFINITY else 0
                    k += 1

    def gaps(self, variables, double least=-INFINITY):
        cdef const double *x = entries(variables, self.size)
        cdef index_t k
        result = empty(self.count)
        cdef double *out = places(result, self.count)
        for k in range(self.count):
            out[k] = max(self.side[k] * (x[self.variable[k]] - self.limit[k]), least)
        return result

    def following(self, Box earlier not None, variables, gaps, index_t first):
        """The variables, after each from `first` on has moved with a bound that it is near."""
        cdef const double *gap = entries(gaps, self.count)
        cdef index_t j, k
        require_length(earlier.count, self.count)
        result = copy_of(entries(variables, self.size), self.size)
        cdef double *out = places(result, self.size)
        for k in range(self.count):
            j = self.variable[k]
            if j >= first and gap[k] < 1e-3 * min(1.0, self.upper[j] - self.lower[j]):
                out[j] += self.limit[k] - earlier.limit[k]
        return result

    def near(self, gaps, double share):
        """The gaps within this share of their bounds' magnitudes, from 1 to 100; None if none."""
        cdef const double *gap = entries(gaps, self.count)
        cdef index_t k
        near = empty_mask(self.count)
        cdef unsigned char *out = flags(near, self.count)
        cdef bint found = False
        for k in range(self.count):
            out[k] = gap[k] <= share * min(max(fabs(self.limit[k]), 1.0), 100.0)
            found |= out[k]
        return near if found else None

    def bound_multipliers(self, duals):
        """The duals as one signed multiplier for each variable: positive at an upper bound."""
        cdef const double *dual = entries(duals, self.count)
        cdef index_t k
        result = zeros(self.size)
        cdef double *out = places(result, self.size)
        for k in range(self.count):
            out[self.variable[k]] -= self.side[k] * dual[k]
        return result

    def duals(self, bound_multipliers):
        """The reverse."""
        cdef const double *pressure = entries(bound_multipliers, self.size)
        cdef index_t k
        result = empty(self.count)
        cdef double *out = places(result, self.count)
        for k in range(self.count):
            out[k] = max(-self.side[k] * pressure[self.variable[k]], 0.0)
        return result

    cpdef double value(self, gaps) except? -1:
        """The barrier term of (1.8), without its weight."""
        cdef const double *gap = entries(gaps, self.count)
        cdef index_t k
        cdef double total = 0, product = 1
        for k in range(self.count):
            # One logarithm serves many gaps.
            product *= gap[k]
            total += self.damping[k] * gap[k]
            if not 1e-100 < product < 1e100:
                total -= log(product)
                product = 1
        return total - log(product)

    cpdef gradient(self, gradient, gaps, double barrier, excess=None):
        """The gradient of the barrier function, from the objective's.

        With `excess`, each product gap * dual aims that much below the barrier weight.
        """
        cdef const double *gap = entries(gaps, self.count)
        cdef const double *below = entries_or_null(excess, self.count)
        cdef index_t k
        cdef double aim
        result = empty(self.size)
        cdef double *out = places(result, self.size)
        memcpy(out, entries(gradient, self.size), self.size * sizeof(double))
        for k in range(self.count):
            aim = barrier - below[k] if below else barrier
            out[self.variable[k]] += self.side[k] * (barrier * self.damping[k] - aim / gap[k])
        return result

    cpdef curvature(self, gaps, duals):
        """The diagonal that the bounds add to the Hessian, (1.27)."""
        cdef const double *gap = entries(gaps, self.count)
        cdef const double *dual = entries(duals, self.count)
        cdef index_t k
        result = zeros(self.size)
        cdef double *out = places(result, self.size)
        for k in range(self.count):
            out[self.variable[k]] += dual[k] / gap[k]
        return result

    cpdef double longest_step(self, gaps, step, double fraction) except? -1:
        """The largest multiple of the step, up to one, that uses at most `fraction` of any gap."""
        cdef const double *gap = entries(gaps, self.count)
        cdef const double *move = entries(step, self.size)
        cdef index_t k
        cdef double length = 1, closing
        for k in range(self.count):
            closing = -self.side[k] * move[self.variable[k]]
            if closing * length > fraction * gap[k]:
                length = fraction * gap[k] / closing
        return length

    cpdef tuple survey(self, variables, gaps, gradient, step, double barrier, double fraction):
        """A step's longest multiple, the barrier function's slope, its size and relative size."""
        cdef const double *x = entries(variables, self.size)
        cdef const double *rise = entries(gradient, self.size)
        cdef const double *move = entries(step, self.size)
        cdef const double *gap = entries(gaps, self.count)
        cdef index_t j, k
        cdef double length = 1, slope = 0, size = 0, relative = 0, opening
        for k in range(self.count):
            opening = self.side[k] * move[self.variable[k]]
            slope += barrier * (self.damping[k] - 1 / gap[k]) * opening
            if -opening * length > fraction * gap[k]:
                length = -fraction * gap[k] / opening
        for j in range(self.size):
            slope += rise[j] * move[j]
            size = max(size, fabs(move[j]))
            if fabs(move[j]) > relative * (1 + fabs(x[j])):
                relative = fabs(move[j]) / (1 + fabs(x[j]))
        return length, slope, size, relative

    cpdef tuple advance(self, variables, gaps, step, double length):
        """The point x + length * step, never outside the bounds, and its gaps."""
        cdef const double *x = entries(variables, self.size)
        cdef const double *move = entries(step, self.size)
        cdef const double *gap = entries(gaps, self.count)
        cdef index_t j, k
        point, new_gaps = empty(self.size), empty(self.count)
        cdef double *moved = places(point, self.size)
        cdef double *left = places(new_gaps, self.count)
        for j in range(self.size):
            moved[j] = x[j] + length * move[j]
        for k in range(self.count):
            j = self.variable[k]
            left[k] = max(gap[k] + length * self.side[k] * move[j], 1e-16 * gap[k], 1e-100)
            if left[k] < 1e-3 * fabs(self.limit[k]):  # the gap has the better digits
                moved[j] = self.limit[k] + self.side[k] * left[k]
            moved[j] = min(max(moved[j], self.lower[j]), self.upper[j])
        for k in range(self.count):
            if left[k] >= 1e-3 * fabs(self.limit[k]):
                left[k] = max(self.side[k] * (moved[self.variable[k]] - self.limit[k]), 1e-100)
        return point, new_gaps

    cpdef reset_slacks(self, variables, gaps, values, shares):
        """Step 5 of Algorithm I, in place: the last variables take `values`.

        Each does so only if that leaves it more than its share of the room that it has.
        """
        cdef index_t i, j, k, slacks = min(borrow(values).size, self.size)
        cdef index_t first = self.size - slacks
        cdef double *x = places(variables, self.size)
        cdef double *gap = places(gaps, self.count)
        cdef const double *value = entries(values, slacks)
        cdef const double *share = entries(shares, slacks)
        cdef double room, present
        for i in range(slacks):
            j = first + i
            room = min(value[i] - self.lower[j], self.upper[j] - value[i])
            present = share[i] * min(x[j] - self.lower[j], self.upper[j] - x[j])
            if room > present + 1e-13 * fabs(x[j]):
                x[j] = value[i]
        for k in range(self.count):
            j = self.variable[k]
            if j >= first and x[j] == value[j - first]:
                room = self.side[k] * (x[j] - self.limit[k])
                if room > 1e-13 * fabs(x[j]):
                    gap[k] = room

    cpdef advance_duals(self, gaps, duals, step, new_gaps, double barrier, double fraction,
                        excess=None):
        """Newton's update of the bound multipliers, (1.24), cut short to keep them positive."""
        cdef const double *dual = entries(duals, self.count)
        cdef const double *left = entries(new_gaps, self.count)
        cdef index_t k
        cdef double central
        result = empty(self.count)
        cdef double *out = places(result, self.count)
        cdef double length = dual_step(self, gaps, dual, step, barrier, fraction, excess, out)
        for k in range(self.count):
            central = barrier / left[k]
            out[k] = min(
                max(dual[k] + length * out[k], central * (1 / DUAL_SPREAD)), central * DUAL_SPREAD)
        return result

    def affine_step(self, gaps, duals, step):
        """Follow a step made for a zero barrier weight to the boundary (Mehrotra 1992).

        Returns the mean of gap * dual before and after, the shorter of the primal and dual
        lengths, and the second-order term that Newton's method left out of each product.
        """
        cdef const double *gap = entries(gaps, self.count)
        cdef const double *dual = entries(duals, self.count)
        cdef const double *move = entries(step, self.size)
        cdef index_t k
        cdef double before = 0, after = 0, opening, length = self.longest_step(gaps, step, 1.0)
        excess = empty(self.count)
        cdef double *out = places(excess, self.count)
        cdef double dual_length = dual_step(self, gaps, dual, step, 0, 1, None, out)
        for k in range(self.count):
            opening = self.side[k] * move[self.variable[k]]
            before += gap[k] * dual[k]
            after += (gap[k] + length * opening) * (dual[k] + dual_length * out[k])
            out[k] *= opening
        return before / self.count, max(0.0, after) / self.count, min(length, dual_length), excess

    def centring(self, gaps, duals, step, double barrier, double length, excess=None):
        """The excess that keeps each gap * dual near the weight on a longer step (Gondzio 1996).

        `step` was solved for with `excess`, and could go `length`.
        """
        cdef const double *gap = entries(gaps, self.count)
        cdef const double *dual = entries(duals, self.count)
        cdef const double *move = entries(step, self.size)
        cdef const double *below = entries_or_null(excess, self.count)
        cdef index_t k
        cdef double product, wanted
        result = empty(self.count)
        cdef double *out = places(result, self.count)
        cdef double dual_length = longer(dual_step(self, gaps, dual, step, barrier, 1, excess, out))
        length = longer(length)
        for k in range(self.count):
            product = gap[k] + length * self.side[k] * move[self.variable[k]]
            product *= dual[k] + dual_length * out[k]
            wanted = min(max(product, barrier / CENTRAL), barrier * CENTRAL)
            out[k] = min(product - wanted, barrier * CENTRAL) + (below[k] if below else 0)
        return result

    cpdef tuple errors(self, lagrangian_gradient, gaps, duals, lengths=None):
        """The stationarity error; the least and largest gap * dual; the sum of the duals.

        The first variables' errors are multiplied by their `lengths`, where those are above one.
        """
        cdef const double *slope = entries(lagrangian_gradient, self.size)
        cdef const double *gap = entries(gaps, self.count)
        cdef const double *dual = entries(duals, self.count)
        cdef index_t j, k = 0, weighted = 0 if lengths is None else borrow(lengths).size
        cdef const double *length = entries_or_null(lengths, weighted)
        cdef double worst = 0, least = INFINITY, largest = 0, mass = 0, product, residual
        for j in range(self.size):
            residual = slope[j]
            while k < self.count and self.variable[k] == j:
                residual -= self.side[k] * dual[k]
                product = gap[k] * dual[k]
                least, largest = min(least, product), max(largest, product)
                mass, k = mass + dual[k], k + 1
            worst = max(worst, fabs(residual) * (max(1.0, length[j]) if j < weighted else 1.0))
        return worst, least, largest, mass


cdef double dual_step(Box box, gaps, const double *dual, step, double barrier, double fraction,
                      excess, double *out) except -1:
    """Write Newton's step for the duals, and return the multiple that keeps them positive."""
    cdef const double *gap = entries(gaps, box.count)
    cdef const double *move = entries(step, box.size)
    cdef const double *below = entries_or_null(excess, box.count)
    cdef index_t k
    cdef double length = 1, aim
    for k in range(box.count):
        aim = barrier - below[k] if below else barrier
        out[k] = (aim - dual[k] * box.side[k] * move[box.variable[k]]) / gap[k] - dual[k]
        if -out[k] * length > fraction * dual[k]:
            length = fabs(fraction * dual[k] / out[k])
    return length


def relative_size(step, variables):
    """The largest |step| / (1 + |x|)."""
    cdef index_t j, size = borrow(variables).size
    cdef const double *x = entries(variables, size)
    cdef const double *move = entries(step, size)
    cdef double largest = 0
    for j in range(size):
        largest = max(largest, fabs(move[j]) / (1 + fabs(x[j])))
    return largest
