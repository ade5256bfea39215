cdef class Residuals:
    cdef readonly object slopes, terms, bound_multipliers, row_scales, row_roundings
    cdef readonly double violation, violation_norm  # the largest and the 2-norm, as they stand
    cdef readonly double relative_violation, optimality, worst
