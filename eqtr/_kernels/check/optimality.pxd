cdef class Errors:
    cdef readonly object bound_multipliers, sizes, reach, row_sizes
    cdef readonly double violation, violation_norm  # the largest and the 2-norm, as they stand
    cdef readonly double relative_violation, optimality, worst
    cdef readonly double own_optimality  # with huge multipliers counted among the terms
    cdef readonly double resolution  # the optimality error that inexact slopes could hide
    cdef readonly double rough_violation, rough_optimality, rough  # guides, and no proof
    cdef readonly double largest_stake, least_stake, largest_force
