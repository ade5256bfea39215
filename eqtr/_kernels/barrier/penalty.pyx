"""The vector work of an active-set step, in which a stiff spring holds each active bound."""

from libc.string cimport memcpy, memset

from eqtr._kernels.barrier.box cimport Box
from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport borrow, empty, empty_mask, entries, flags, places, zeros

ACTIVE_PENALTY = 1e12
cdef double stiffness = ACTIVE_PENALTY


cdef class ActiveSetPenalty:
    """`lower` and `upper` are the true bounds, where the box's may be relaxed.

    Attributes:
        active: The bounds that the latest system held.
        wrong: Those of them that its step pulled on, and the others that it crossed.
        duals: After that step.
    """

    cdef readonly object active, wrong, duals
    cdef Box box
    cdef object arrays  # own what the pointers borrow
    cdef const double *x
    cdef const double *lower
    cdef const double *upper
    cdef const double *dual
    cdef unsigned char *held
    cdef unsigned char *flips

    def __init__(self, Box box not None, lower, upper, variables, duals, active):
        self.box, self.arrays = box, (lower, upper, variables, duals)
        self.lower, self.upper = entries(lower, box.size), entries(upper, box.size)
        self.x, self.dual = entries(variables, box.size), entries(duals, box.count)
        self.active, self.wrong = empty_mask(box.count), empty_mask(box.count)
        self.held, self.flips = flags(self.active, box.count), flags(self.wrong, box.count)
        memcpy(self.held, flags(active, box.count), box.count)
        memset(self.flips, 0, box.count)
        self.duals = zeros(box.count)

    cdef inline double bound(self, index_t k) noexcept:
        return (self.lower if self.box.side[k] > 0 else self.upper)[self.box.variable[k]]

    cdef inline double gap(self, index_t k) noexcept:
        return self.box.side[k] * (self.x[self.box.variable[k]] - self.bound(k))

    def system(self, gradient, double shift):
        """The diagonal and the right-hand side.

        Starting from the old duals picks the nearest ones where they are not unique.
        """
        cdef index_t j, k, size = self.box.size
        cdef const double *slope = entries(gradient, size)
        diagonal, top = empty(size), empty(size)
        cdef double *stiff = places(diagonal, size)
        cdef double *force = places(top, size)
        for j in range(size):
            stiff[j], force[j] = shift, -slope[j]
        for k in range(self.box.count):
            if self.held[k]:
                j = self.box.variable[k]
                stiff[j] += stiffness
                force[j] += self.box.side[k] * (self.dual[k] - stiffness * self.gap(k))
        return diagonal, top

    def review(self, step, double tolerance):
        """Set `duals` and `wrong`. Returns how many bounds are wrong."""
        cdef const double *move = entries(step, self.box.size)
        cdef double *dual = places(self.duals, self.box.count)
        cdef index_t k, count = 0
        cdef double gap, left, pressure
        for k in range(self.box.count):
            gap = self.gap(k)
            left = gap + self.box.side[k] * move[self.box.variable[k]]
            if self.held[k]:
                pressure = self.dual[k] - stiffness * left
                self.flips[k] = pressure < -tolerance - 1e-3 * gap
                dual[k] = max(0.0, pressure)
            else:
                self.flips[k], dual[k] = left < -tolerance, 0
            count += self.flips[k]
        return count

    def revise(self):
        """Release or hold each bound that was wrong."""
        cdef index_t k
        for k in range(self.box.count):
            self.held[k] ^= self.flips[k]

    def moved(self, step):
        """The step's end, within the bounds and on the active ones; and which variables are."""
        cdef index_t j, k, size = self.box.size
        cdef const double *move = entries(step, size)
        point, held = empty(size), empty_mask(size)
        cdef double *out = places(point, size)
        cdef unsigned char *on_bound = flags(held, size)
        for j in range(size):
            out[j], on_bound[j] = self.x[j] + move[j], False
            if out[j] < self.lower[j] or out[j] > self.upper[j]:
                out[j] = self.lower[j] if out[j] < self.lower[j] else self.upper[j]
        for k in range(self.box.count):
            if self.held[k]:
                j = self.box.variable[k]
                out[j], on_bound[j] = self.bound(k), True
        return point, held


def closing_bounds(gaps, duals, earlier_gaps):
    """Those that a barrier's iterate presses on, and how many they are.

    A bound with a zero multiplier shows itself by a gap that keeps shrinking.
    """
    cdef index_t k, found = 0, count = borrow(gaps).size
    cdef const double *gap = entries(gaps, count)
    cdef const double *dual = entries(duals, count)
    cdef const double *earlier = entries(earlier_gaps, count)
    active = empty_mask(count)
    cdef unsigned char *out = flags(active, count)
    for k in range(count):
        out[k] = dual[k] > 100 * gap[k] or gap[k] < min(0.7 * earlier[k], 3e-3)
        found += out[k]
    return active, found
